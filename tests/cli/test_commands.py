import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

FIT = ["fit", "hudson_bay", "lotka_volterra", "--error", "process"]


def test_help_does_not_import_the_numerical_stack():
    done = subprocess.run([sys.executable, "-X", "importtime", "-m", "calib", "--help"], capture_output=True, text=True)
    assert "compare" in done.stdout
    assert [name for name in ("numpy", "pandas", "numba", "scipy") if name in done.stderr] == []


def test_results_keep_the_contract(run, tmp_path):
    done = run(
        "fit",
        "yellowstone",
        "lotka_volterra",
        "--error",
        "process",
        "--steps",
        30,
        "--hindcast-from",
        2020,
        "--out",
        "out",
        "--no-report",
    )
    assert done.returncode == 0
    assert "caveat:" in done.stderr
    results = json.loads((tmp_path / "out" / "results.json").read_bytes(), parse_constant=pytest.fail)
    data, best = results["data"], results["fits"][0]
    assert (results["format"], results["seed"], len(data["sha256"])) == (1, 0, 64)
    assert (data["time"][0], data["series"]["N"]["column"], data["series"]["N"]["values"][:2]) == (
        1995,
        "elk",
        [16791, None],
    )
    assert best.keys() >= {
        "model",
        "error",
        "status",
        "log_likelihood",
        "k",
        "n",
        "aic",
        "aicc",
        "bic",
        "delta_aicc",
        "weight",
    }
    assert best["parameters"]["r"].keys() >= {"value", "stderr", "lower", "upper", "fixed", "flags"}
    assert best["reported"][0].keys() >= {"paper", "parameter", "value", "verdict"}
    assert best["posterior"]["parameters"]["r"].keys() >= {"mean", "sd", "q05", "q50", "q95", "ess", "rhat"}
    assert best["hindcast"]["P"].keys() >= {"rmse_ratio", "coverage"}
    assert best["posterior"]["converged"] is False
    assert pd.read_csv(tmp_path / "out" / "ranking.csv")["aicc"].tolist() == pytest.approx(
        [f["aicc"] for f in results["fits"]]
    )
    assert not (tmp_path / "out" / "report.html").exists()


def test_the_likelihood_ratio_against_a_paper(run, tmp_path):
    import calib

    run("fit", "yellowstone", "lotka_volterra", "--error", "process", "--out", "out", "--no-report")
    test = calib.load_results(tmp_path / "out")["papers"][0]["comparisons"][0]["joint_test"]
    held = calib.fit(
        "yellowstone", "lotka_volterra", error="process", fix={"r": 0.1128, "a": 6.4e-4, "h": 2.5e-5, "m": 0.125}
    )
    assert test["statistic"] == pytest.approx(2 * (-337.3294 - held.log_likelihood), abs=0.01)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["fit", "hudson_bay", "lotka_voltera"], "Did you mean 'lotka_volterra'"),
        (["fit", "nothing.csv", "logistic"], "there is no file nothing.csv"),
        (["fit", ".", "logistic"], "cannot read"),
        ([*FIT, "--fix", "r"], "NAME=VALUE"),
        ([*FIT, "--fix", "r=0,5"], "needs a number"),
        ([*FIT, "--bound", "r=2:1"], "lower bound"),
        ([*FIT, "--from", "1950"], "no rows lie in the window"),
        ([*FIT, "--paper", "dixon1971"], "Did you mean 'dixon1970'"),
        ([*FIT, "--out", "typo.toml/out"], "cannot write"),
        ([*FIT, "--by", "site"], "unknown column 'site'"),
        (["run", "typo.toml"], "line 2: unknown key 'modles'. Did you mean 'models'"),
        (["run", "isle-royal"], "Did you mean 'isle-royale'"),
        (["report", "."], "cannot read"),
        (["simulate", "logistic", "--set", "r=1"], "needs a value for K and N0"),
    ],
)
def test_bad_input_is_one_line_and_status_2(words, message, run, write):
    write('data = "hudson_bay"\nmodles = ["logistic"]\n', "typo.toml")
    done = run(*words)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert message in done.stderr


def test_status_1_when_no_fit_succeeds(run, write):
    write('[equations]\nN = "0.4*N^2"\n', "runaway.toml")
    done = run("fit", write("t,N\n0,1\n1,2\n3,3\n5,9\n"), "runaway.toml", "--fix", "N0=1", "--error", "observation")
    assert done.returncode == 1
    assert "explodes" in done.stderr


def test_flags_and_a_recipe_say_the_same(run, write, tmp_path):
    recipe = """
    data = "yellowstone"
    models = ["logistic"]
    observe = { N = "bison" }
    from = 1980
    to = 2010
    error = "process"
    fix = { r = 0.3 }
    bounds = { K = [100, 9000] }
    covariates = { r = "snow_water_mm:lag=1" }
    removals = { N = "bison_removed" }
    fill = "mean"
    report = false
    """
    flags = "--observe N=bison --from 1980 --to 2010 --error process --fix r=0.3 --bound K=100:9000 --no-report "
    flags += "--covariate r=snow_water_mm:lag=1 --remove N=bison_removed --fill mean"
    assert run("run", write(recipe, "study.toml"), "--out", "a").returncode == 0
    assert run("fit", "yellowstone", "logistic", *flags.split(), "--out", "b").returncode == 0
    assert (tmp_path / "a" / "parameters.csv").read_bytes() == (tmp_path / "b" / "parameters.csv").read_bytes()


def test_simulated_counts_can_be_piped_in_and_stay_labelled(run, monkeypatch):
    text = run(
        "simulate", "logistic", "--set", "r=0.4", "--set", "K=90", "--set", "N0=5", "--to", 25, "--noise", 0.05
    ).stdout
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
    shown = run("fit", "-", "logistic", "--error", "observation").stdout
    assert "These counts are simulated" in shown
    assert float(next(line for line in shown.splitlines() if line.startswith("K ")).split()[1]) == pytest.approx(
        90, rel=0.05
    )


def test_a_papers_scenario(run):
    done = run("simulate", "--paper", "tak2023", "--scenario", "logistic", "--to", 0.2, "--every", 0.1)
    np.testing.assert_allclose(pd.read_csv(io.StringIO(done.stdout)).iloc[-1], [0.2, 49326.8, 338.9172], rtol=1e-5)
    assert "our reconstruction" in run("simulate", "--paper", "dixon1970").stderr


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["models"], "rosenzweig_macarthur"),
        (["models", "watt_predator_prey_map"], "fixed at 600"),
        (["datasets"], "Michigan Technological University"),
        (["papers", "dixon1970"], "our reconstruction"),
        (["simulate", "--paper", "omathuna2020", "--dynamics"], "N = 5,000"),
        (["inspect", "counts.csv"], "'1994-95' is 1995"),
        (["inspect", "counts.csv", "--csv"], "winter,elk\n1995,1200.5\n"),
    ],
)
def test_what_the_other_commands_show(words, expected, run, write):
    write("winter;elk\n1994-95;1.200,5\n1995-96;900\n1996-97;950\n")
    done = run(*words)
    assert done.returncode == 0
    assert expected in done.stdout
