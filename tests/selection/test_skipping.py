"""The fits that a comparison leaves out, because they cannot matter."""

import json

import pytest

import calib

QUICK = {"profile": False, "jobs": 1}
ERRORS = ["observation", "process", "state-space"]


def by_fit(comparison):
    return comparison.table.set_index(["model", "error"])


def test_what_is_skipped_is_far_behind_and_the_other_rows_stand():
    default, whole = (by_fit(calib.compare("hudson_bay", **QUICK, **more)) for more in ({}, {"error": ERRORS}))
    skipped, shown = (default.index[default["status"] == status] for status in ("skipped", "ok"))
    assert len(skipped) and set(whole["status"]) == {"ok"}
    assert whole.loc[skipped, "delta_aicc"].min() > 30
    assert default.loc[shown, "log_likelihood"].tolist() == whole.loc[shown, "log_likelihood"].tolist()
    assert default.loc[shown, "weight"].tolist() == pytest.approx(whole.loc[shown, "weight"].tolist(), abs=1e-6)

    model, error = skipped[0]
    named = by_fit(calib.compare("hudson_bay", [model], **QUICK))
    assert named.loc[(model, error), "log_likelihood"] == whole.loc[(model, error), "log_likelihood"]


def test_a_truth_without_process_noise_is_not_skipped():
    truth = {"r": 0.55, "a": 0.028, "h": 0.024, "m": 0.8, "N0": 33, "P0": 6, "sigma_obs_N": 0.1, "sigma_obs_P": 0.1}
    census = calib.simulate("lotka_volterra", truth, range(30), seed=0)
    table = by_fit(calib.compare(census, prey="N", predator="P", **QUICK))
    assert table.index[0][1] == "observation"
    assert table.loc[("lotka_volterra", "observation"), "delta_aicc"] < 4


def test_a_skipped_fit_is_saved_and_shown_and_is_no_failure(run, tmp_path):
    assert run("compare", "hudson_bay", "--test", 0, "--jobs", 1, "--out", "results").returncode == 0
    fits = json.loads((tmp_path / "results" / "results.json").read_text(encoding="utf-8"))["fits"]
    assert {(fit["status"], fit["error"]) for fit in fits if fit["aicc"] is None} == {("skipped", "observation")}
    assert "name the model to fit it" in (tmp_path / "results" / "report.html").read_text(encoding="utf-8")
    assert run("report", "results").returncode == 0
    with pytest.raises(calib.InputError, match="skipped"):
        calib.load_fit("results", fits[-1]["model"], error="observation")
