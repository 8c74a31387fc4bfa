import numpy as np
import pytest

import calib
from calib.papers.claims import check_claims
from calib.papers.paper import find_paper, paper_keys

PAPER = """
citation = "A paper invented for this test"
[[reported]]
model = "logistic"
parameters = { r = 0.3, K = { symbol = "C", value = 900 } }
[scenarios]
run = { model = "logistic", until = 10, values = { N0 = 100 } }
[[claims]]
text = "Ten years on"
scenario = "run"
printed = 644
compute = "at(N, 10)"
[[claims]]
text = "It overshoots"
scenario = "run"
holds_if = "highest(N) > K"
"""


def counts(times=range(30), unit="year"):
    table = calib.simulate("logistic", {"r": 0.3, "K": 500, "N0": 20, "sigma_obs_N": 0.1}, range(30), seed=2)
    return table.set_axis(list(times)).rename_axis(unit)


def verdicts(fit, paper=None):
    return fit.reported(paper).set_index("parameter")["verdict"].to_dict()


def test_a_users_claims_are_recomputed(write):
    closed_form, overshoot = check_claims(find_paper(write(PAPER, "mine.toml")))
    assert closed_form.values == pytest.approx([900 / (1 + 8 * np.exp(-3))])
    assert (closed_form.verdict, overshoot.verdict) == ("holds", "does not hold")


@pytest.mark.parametrize("key", paper_keys())
def test_every_bundled_claim_gets_a_value(key):
    for claim in check_claims(find_paper(key)):
        assert claim.recomputed or claim.verdict == "cannot be checked"


@pytest.mark.parametrize(
    ("key", "words", "verdict"),
    [
        ("omathuna2020", "period near 80", "holds"),
        ("omathuna2020", "gives as 2e-5", "does not hold"),
    ],
)
def test_known_claims(key, words, verdict):
    assert [claim.verdict for claim in check_claims(find_paper(key)) if words in claim.text] == [verdict]


@pytest.mark.parametrize(("times", "unit", "per_year"), [(range(30), "year", 1), (range(0, 360, 12), "month", 12)])
def test_verdicts_follow_the_interval_in_any_unit_of_time(times, unit, per_year, write):
    fit, paper = calib.fit(counts(times, unit), "logistic", error="observation"), write(PAPER, "mine.toml")
    assert verdicts(fit, paper) == {"r": "consistent", "K": "inconsistent"}
    assert fit.reported(paper)["value"].tolist() == pytest.approx([0.3 / per_year, 900])


def test_an_open_interval_supports_nothing(write):
    fit = calib.fit(counts().iloc[:6], "logistic", error="observation")
    assert verdicts(fit, write(PAPER, "mine.toml"))["K"] == "not identified"


def test_a_paper_applies_when_its_species_match():
    assert calib.fit("isle_royale", "lotka_volterra", error="process").reported().empty
    found = calib.fit("yellowstone", "lotka_volterra", error="process").reported()
    assert "omathuna2020" in set(found["paper"])


def test_our_reconstruction_is_never_the_papers():
    found = calib.fit("isle_royale", "watt_predator_prey_map", error="process").reported().set_index("parameter")
    assert found.loc[["c", "g"], "verdict"].tolist() == ["not reported"] * 2
    assert found.loc[["c", "g"], "value"].isna().all()


def test_tens_become_animals_and_an_index_is_not_comparable():
    observe = {"N": "bison", "P1": "wolves", "P2": "grizzly_females"}
    found = calib.fit("yellowstone", "two_predators_one_prey", observe=observe, error="process").reported()
    found = found.set_index("parameter")
    assert found.loc["a1", "value"] == pytest.approx(0.001)
    assert found.loc["a2", "verdict"] == "not comparable"
