import re

import calib

COUNTS = calib.simulate("logistic", {"r": 0.3, "K": 5000, "N0": 20, "sigma_obs_N": 0.1}, range(8), seed=2)


def page_of(fit, folder):
    return fit.report(folder / "page.html").read_text(encoding="utf-8")


def test_a_parameter_is_noise_by_its_role_and_not_by_its_name(tmp_path):
    fit = calib.fit(COUNTS, calib.Model("mine", {"N": "r*N*(1 - N/sigma_K)"}), error="observation")
    assert "open above" in fit.parameters.loc["sigma_K", "flags"]
    page = page_of(fit, tmp_path)
    assert "only a lower limit on sigma_K" in page
    assert "bound every parameter" not in page


def test_the_methods_give_the_effective_size_that_was_asked_for(tmp_path):
    fit = calib.fit(COUNTS, "exponential", error="observation")
    summary = fit.sample(effective_size=200, walkers=8, check_priors=False).summary
    goal, reached = re.search(
        r"sizes above (\S+); the smallest size reached was (\S+)\.", page_of(fit, tmp_path)
    ).groups()
    assert (goal, reached) == ("200", f"{summary[['ess', 'ess_tail']].min().min():,.0f}")
