import numpy as np
import pytest

import calib
from calib.models import registry
from calib.models.units import unit_of

FILE = 'name = "mine"\nkind = "ode"\n[equations]\nN = "r*N - a*N*P"\nP = "h*N*P - m*P"\n'
BEST = -117.161  # Lotka-Volterra under process error on hare and lynx


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})


def height(model):
    return calib.fit("hudson_bay", model, error="process", profile=False).log_likelihood


def test_a_file_is_a_whole_model(write):
    calib.register(write(FILE, "mine.toml"))
    assert height("mine") == pytest.approx(BEST, abs=0.02)


def test_names_are_not_taken_by_accident():
    calib.register(calib.Model("mine", {"N": "r*N"}))
    for name in ("mine", "logistic"):
        with pytest.raises(calib.InputError, match=name):
            calib.register(calib.Model(name, {"N": "-r*N"}))


@pytest.mark.parametrize(
    ("addition", "message"),
    [
        ("[parameters]\nrr = { start = 1 }", "line 7: .*Did you mean 'r'"),
        ("[parameters]\nr = { bonds = [0, 1] }", "line 7: .*Did you mean 'bounds'"),
        ("[parameters]\nr = { bounds = [1, 0] }", "line 7: .*lower bound"),
        ('[expressions]\na = "h"\nh = "a"', "in a circle"),
        ("\n".join(f'X{i} = "0"' for i in range(40)), "the limit is 30"),
        ("N = ", "not a valid TOML"),
    ],
)
def test_mistakes_in_a_file(addition, message, write):
    with pytest.raises(calib.InputError, match=message):
        calib.Model.from_file(write(FILE + addition, "mine.toml"))


def test_units_follow_from_the_equations(write):
    model, words = calib.Model.from_file(write(FILE, "mine.toml")), {"prey": "hare", "predator": "lynx", "time": "year"}
    assert [unit_of(registry.find_model(model), name, words) for name in "rah"] == [
        "1/year",
        "1/(lynx year)",
        "1/(hare year)",
    ]


@pytest.mark.parametrize("name", registry.library_names())
def test_a_library_model_describes_itself(name):
    model = registry.find_model(name)
    assert model.name == name
    assert model.spec.description and model.spec.source
    assert all(model.spec.parameters[parameter].description for parameter in model.parameters)


def test_a_python_function_fits_like_its_equations():
    def predation(N, P, r, a, h, m):
        return r * N - a * N * P, h * N * P - m * P

    fit = calib.fit("hudson_bay", predation, error="process", profile=False)
    assert fit.log_likelihood == pytest.approx(BEST, abs=0.02)
    assert fit.dynamics().equilibria["N"].max() == pytest.approx(fit.values["m"] / fit.values["h"])


def test_a_function_with_a_branch_is_called_one_set_at_a_time():
    def capped(N, r, K):
        return N * r if N < K else K

    path = calib.simulate(calib.Model.from_function(capped, kind="map"), {"r": 2, "K": 5, "N0": 1}, range(5))
    np.testing.assert_allclose(path["N"], [1, 2, 4, 8, 5])


def test_a_users_model_keeps_a_name_that_the_library_gained_later(monkeypatch):
    monkeypatch.setattr("calib.models.registry._registered", {})
    calib.register(calib.Model("schaefer", {"N": "-m*N"}))
    assert calib.simulate("schaefer", {"m": 1, "N0": 1}, [0, 1])["N"].iloc[-1] == pytest.approx(np.exp(-1))
