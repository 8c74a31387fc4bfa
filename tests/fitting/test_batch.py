import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import calib
from calib.data.census import Census
from calib.design.build import build
from calib.design.design import Request
from calib.engine.run import PRECISE, cached_workspace
from calib.fitting.batch import batch_of
from calib.fitting.refit import OPTIMISING, refit
from calib.fitting.search import Search
from calib.likelihood.evaluate import Likelihood
from calib.models.registry import find_model
from calib.noise.error_models import ERROR_MODELS
from calib.noise.tails import TAILS
from calib.options import Options


def census(seed, years=25, zero=False, r=0.5):
    values = {"r": r, "K": 60 + 10 * seed, "N0": 15, "sigma_proc_N": 0.15, "sigma_obs_N": 0.08}
    table = calib.simulate("ricker", values, range(years), seed=seed).round()
    if zero:
        table.iloc[7] = 0
    return table


def likelihood(table, model="ricker", error="state-space", tails="normal", **options):
    request = Request(
        Census.read(table), find_model(model), ERROR_MODELS[error], Options.checked(options), 0, TAILS[tails]
    )
    return Likelihood(build(request))


KINDS = [
    {"error": "observation"},
    {"error": "process"},
    {"error": "process", "tails": "student"},
    {"tails": "student"},
    {"family": "poisson"},
    {"model": "theta_logistic"},
    {"fix": {"r": 0.4}},
    {},
]


@pytest.mark.parametrize("zero", [False, True])
@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_compiled_terms_are_numpys_for_each_lanes_own_counts(kind, zero):
    own = [likelihood(census(seed, years, zero), **kind) for seed, years in enumerate((25, 12, 19))]
    batch, rng = batch_of(own), np.random.default_rng(0)
    points, owners = rng.normal(0, 0.3, (70, len(batch.space))), rng.integers(3, size=70)
    points = batch.clipped(points, owners)
    pairs = zip(points, owners, strict=True)
    expected = [own[owner](own[owner].space.values(point[None]), OPTIMISING)[0] for point, owner in pairs]
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(batch.log_liks(points, owners, OPTIMISING), expected, rtol=1e-9)


@pytest.mark.parametrize("constraint", ["A < K", "2*A < K"])
def test_a_constraint_holds_on_the_compiled_path_as_in_numpy(constraint):
    model = calib.Model("ordered", {"N": "r*N*(1 - N/K)*(N + A)/K"}, constraints=[constraint])
    own = likelihood(census(0), model, "process")
    batch = batch_of([own])
    points = own.space.clipped(np.random.default_rng(0).normal(0, 1, (70, len(own.space))))
    values = dict(zip(own.space.names, own.space.natural(points).T, strict=True))
    found = batch.log_liks(points, np.zeros(70, int), OPTIMISING)
    assert np.isfinite(found).tolist() == eval(constraint, values).tolist()
    assert 10 < np.isfinite(found).sum() < 60
    np.testing.assert_allclose(found, own(own.space.values(points), OPTIMISING), rtol=1e-6)


@pytest.mark.parametrize(
    "kind", [*KINDS, {"family": "negative-binomial"}, {"fix": {"N0": "K/4"}}, {"model": "allee_strong"}], ids=str
)
def test_a_refit_does_not_depend_on_its_neighbours_by_one_bit(kind):
    own = [likelihood(census(seed, 25 - 3 * (seed % 3), seed == 4), **kind) for seed in range(7)]
    starts = [
        one.space.clipped(np.random.default_rng(i).normal(0, 1, (3 + i, len(one.space)))) for i, one in enumerate(own)
    ]
    together = refit(batch_of(own), starts)
    for i in (1, 3, 4):
        (alone,) = refit(batch_of([own[i]]), [starts[i]])
        assert [part.tobytes() for part in alone] == [part.tobytes() for part in together[i]]


def test_each_refit_reaches_its_own_regression():
    tables = [census(seed) for seed in range(40)]
    own = [likelihood(table, error="process") for table in tables]
    ends = refit(batch_of(own), [np.zeros((1, 4))] * len(own))
    for table, one, ((point,), (log_lik,)) in zip(tables, own, ends, strict=True):
        counts = table["N"].to_numpy()
        line = stats.linregress(counts[:-1], np.diff(np.log(counts)))
        misses = np.append(0, np.diff(np.log(counts)) - line.intercept - line.slope * counts[:-1])
        best = stats.norm.logpdf(misses, scale=np.sqrt(np.mean(misses**2))).sum() - np.log(counts).sum()
        assert log_lik == pytest.approx(best, abs=1e-3)
        assert one.space.named(point)["K"] == pytest.approx(-line.intercept / line.slope, rel=2e-3)


def test_what_an_earlier_run_left_behind_changes_nothing():
    one, point = likelihood(census(0), "theta_logistic", tails="student"), np.zeros((1, 7))
    before, workspace = one.at(point, PRECISE), cached_workspace(1, 3, 0)
    assert workspace.covariance.any()
    for part in (getattr(workspace, name) for name in workspace.fields):
        if isinstance(part, np.ndarray):
            part.fill(np.nan if part.dtype == float else 3)
    assert one.at(point, PRECISE) == before


def test_a_clear_optimum_stops_the_search_early_at_scipys_optimum():
    one = likelihood(census(1, 60))
    found = Search(0)(one.design)
    best = optimize.minimize(lambda point: -one.at(point[None], PRECISE)[0], np.zeros(5), method="SLSQP", tol=1e-12)
    assert found.stopped_early
    assert found.starts < 16
    assert found.log_likelihood == pytest.approx(-best.fun, abs=1e-6)


def test_a_multimodal_likelihood_gets_the_whole_search():
    found = Search(0)(likelihood(census(1, 60, r=2.4), error="observation").design)
    assert not found.stopped_early
    assert found.starts > 48


def test_a_chance_cycle_in_white_noise_is_found():
    noise = np.random.default_rng(23).normal(0, 0.15, 60)
    table = pd.DataFrame({"N": 400 * np.exp(noise)}).rename_axis("year")

    def misses(logs):
        path = [logs[2]]
        for _ in range(59):
            path.append(path[-1] + logs[0] * (1 - np.exp(path[-1] - logs[1])))
        return noise - path

    best = min((optimize.least_squares(misses, [2, 0, first]) for first in (-0.05, 0.05)), key=lambda one: one.cost)
    log_lik = stats.norm.logpdf(best.fun, scale=np.sqrt(np.mean(best.fun**2))).sum() - np.log(table["N"]).sum()
    found = calib.fit(table, "ricker", error="state-space", profile=False)
    assert found.values["r"] == pytest.approx(2, abs=0.2)
    assert found.log_likelihood == pytest.approx(log_lik, abs=0.02)
