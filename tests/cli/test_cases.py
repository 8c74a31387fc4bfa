"""Each command of `cases.tsv` that concerns what a table or an equation means."""

import csv
import io
import json
import shlex
from pathlib import Path

import pandas as pd
import pytest

import calib

CASES = Path(__file__).parents[1] / "cases"
with (CASES / "cases.tsv").open(encoding="utf-8") as listing:
    COMMANDS = {row["file"]: shlex.split(row["arguments"]) for row in csv.DictReader(listing, delimiter="\t")}


@pytest.fixture
def case(run):
    return lambda name, *more: run(*(CASES / word if word == name else word for word in COMMANDS[name]), *more)


@pytest.fixture
def results(case):
    def of(name):
        assert case(name, "--out", "out", "--no-report", "--jobs", 1).returncode == 0
        return json.loads(Path("out/results.json").read_text(encoding="utf-8"))

    return of


def best(results):
    return next(fit for fit in results["fits"] if fit["leading"])


@pytest.mark.parametrize(
    ("name", "column", "value", "said"),
    [
        ("effort.csv", "Count", ("r", 0.0826), "--effort"),
        ("r_subset.csv", "n", ("r", 0.0826), ""),
        ("se_dots.csv", "Estimate", None, "No column counts P"),
        ("x_column.csv", "n", None, "No column counts P"),
        ("pop.csv", "pop", ("r", 0.0599), ""),
        ("index.csv", "Index", ("r", 0.0599), ""),
        (
            "code_999.csv",
            "count",
            None,
            "999 at 2004, 2009 and 2010, which may be a code for no count. If it is, give --missing 999",
        ),
        ("logged.csv", "log.count", None, "log.count seems to hold logarithms"),
        ("plus_minus.csv", "Estimate", ("r", 0.0599), "looks like the error of Estimate"),
        ("na_species.csv", "stork", ("r", 0.0599), "species is empty in row 8"),
        ("blanked_od.csv", "od", ("K", 0.706), ""),
        ("hectares.csv", "Area occupied (ha)", None, ""),
    ],
)
def test_the_right_column_is_fitted(name, column, value, said, results):
    found = results(name)
    told = " ".join([*found["warnings"], *found["data"]["interpretations"]])
    assert best(found)["columns"] == {"N": column}
    assert not value or best(found)["parameters"][value[0]]["value"] == pytest.approx(value[1], rel=2e-3)
    assert said in told
    assert name != "hectares.csv" or "one animal" not in told


@pytest.mark.parametrize(
    ("name", "said", "answer"),
    [
        ("catch_index.csv", "Catch", "--prey CPUE"),
        ("area.csv", "which roost tells apart", "--by roost"),
        ("county.csv", "which county tells apart", "--by county"),
        ("binomial_id.txt", "which Binomial tells apart", "--by Binomial"),
        ("study_week.csv", "Study week tells its rows apart", "--time Year"),
        ("last_row.csv", "row 14", None),
        ("two_digit.csv", "Write all four", None),
    ],
)
def test_what_is_unclear_is_asked_and_each_answer_works(name, said, answer, case, run):
    done = case(name, "--jobs", 1)
    first, *commands = done.stderr.splitlines()
    assert (done.returncode, said in first) == (2, True)
    assert not answer or any(command.endswith(answer) for command in commands)
    for command in commands:
        assert run(*shlex.split(command)[1:], "--no-report").returncode == 0


@pytest.mark.parametrize(
    ("name", "rows", "ends"),
    [
        ("maand.csv", 24, {"Jaar": [2019, 2020 + 11 / 12]}),
        ("write_table.txt", 12, {"year": [2001, 2012], "n": [412, 795]}),
        ("write_table_text.txt", 12, {"Day": [1, 12], "N": [412, 795]}),
        ("german_dates.csv", 12, {"Datum": [2019 + 14 / 372, 2019 + 11 / 12 + 14 / 372]}),
        ("winter_95-96.csv", 12, {"Season": [1996, 2007]}),
        ("clock.csv", 12, {"Time": [0, 5.5]}),
        ("side_by_side.csv", 12, {"Year": [2001, 2012], "Seals": [412, 795]}),
        ("legacy.xls", 12, {"year": [2001, 2012], "deer": [412, 795], "lynx": [9, 23]}),
    ],
)
def test_the_table_is_read(name, rows, ends, case):
    table = pd.read_csv(io.StringIO(case(name).stdout))
    assert len(table) == rows
    for column, expected in ends.items():
        assert table[column].iloc[[0, -1]].tolist() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("name", "sizes"), [("lpd_like.csv", [11] * 3), ("fill_down.csv", [12] * 2)])
def test_groups(name, sizes, results):
    saved = [json.loads(Path("out", group["file"]).read_text()) for group in results(name)["groups"]]
    assert [(best(one)["n"], len(best(one)["columns"])) for one in saved] == [(size, 1) for size in sizes]


@pytest.mark.parametrize(
    ("name", "cause", "line"),
    [
        ("run_together.toml", "rN, aNP, hNP and mP are each one parameter", "r*N - a*N*P"),
        ("one_product.toml", "rN is one parameter", "r*N*(1 - N/K)"),
        ("small_letter.toml", "n is a parameter, and the state is N", "r*N*(1 - N/K)"),
        ("d_prefix.toml", "dN is taken as the state, and N as a parameter", 'N = "r*N'),
        ("euler.toml", "e is a fitted parameter", "N*exp(r*(1 - N/K))"),
        ("no_kind.toml", "N can only grow", 'kind = "map"'),
    ],
)
def test_a_slip_in_an_equation_is_said_first(name, cause, line, case):
    done = case(name, "--jobs", 1)
    for first in (done.stderr.splitlines()[0], done.stdout.split("Findings\n")[1].splitlines()[0]):
        assert cause in first
        assert line in first


def test_a_pasted_model_is_the_librarys(results):
    expected = calib.fit("hudson_bay", "lotka_volterra", error="process", profile=False).log_likelihood
    assert best(results("pasted.toml"))["log_likelihood"] == pytest.approx(expected)
