import math

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import calib
from calib.models.parser import parse
from calib.models.syntax import evaluate, written

NAMES = {"N": 3.0, "lambda_": 0.5, "E": 1.25}
EXPRESSIONS = st.recursive(
    st.sampled_from([*NAMES, "2.", "0.5", ".25", "1e-1", "3.0"]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from(["+", " - ", "*", "/", "**", "*-"]), inner).map("".join),
        st.tuples(st.sampled_from(["({})", "-{}", "exp({})", "sqrt({})", "max({}, N)"]), inner).map(
            lambda p: p[0].format(p[1])
        ),
    ),
    max_leaves=8,
)


@settings(max_examples=500)
@given(EXPRESSIONS)
def test_arithmetic_means_what_it_means_in_python(text):
    try:
        expected = eval(text, {"exp": math.exp, "sqrt": math.sqrt, "max": max}, NAMES)
    except (ArithmeticError, ValueError, TypeError):
        assume(False)
    assume(isinstance(expected, float) and abs(expected) < 1e100)
    for spelling in (text, text.replace("**", "^"), written(parse(text))):
        assert evaluate(parse(spelling), NAMES) == pytest.approx(expected, rel=1e-9, abs=1e-12)


@settings(max_examples=1000)
@given(
    st.one_of(
        st.text(max_size=20), st.lists(st.sampled_from([*"Nrt19e.+-*/^(), _'[", "exp", "min", "N0", "²"])).map("".join)
    )
)
def test_any_text_is_a_model_or_a_clear_error(text):
    try:
        assert calib.Model("m", {"N": text}).states == ("N",)
    except calib.InputError as error:
        assert "\n" not in str(error)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("9^9^9^9*N", "too large"),
        ("(" * 200 + "N" + ")" * 200, "nested more than 30"),
        ("N+" * 3000 + "N", "limit is 5000"),
        ("r N", "operator such as"),
        ("exq(N)", "Did you mean 'exp'"),
        ("N.real", "unexpected '.'"),
        ("N if t else 0", "unexpected 'if'"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(calib.InputError, match=message):
        calib.Model("m", {"N": text})


def test_python_code_in_a_file_is_refused_with_its_line(write, tmp_path):
    code = f"__import__('pathlib').Path('{tmp_path.as_posix()}/ran').touch()"
    with pytest.raises(calib.InputError, match=r"model.toml, line 4"):
        calib.Model.from_file(write(f'name = "m"\n[equations]\nN = "r*N"\nP = "{code}"\n', "model.toml"))
    assert not (tmp_path / "ran").exists()


def test_names_that_mean_something_to_sympy_or_python_are_ordinary():
    model = calib.Model("m", {"S": "-lambda*gamma*E*S", "I": "0"})
    path = calib.simulate(model, {"lambda": 0.5, "gamma": 0.2, "E": 3, "S0": 10, "I0": 2}, [0, 2])
    assert path.loc[2].tolist() == pytest.approx([10 * math.exp(-0.6), 2])
