"""Effective draws a second for the worst parameter, warm-up included."""

from common import CENSUS, LOG_COUNTS, odeint_path, timed  # isort: skip

import emcee
import numpy as np

import calib
from calib.study.recipe import read_recipe

NAMES = ["r", "a", "h", "m", "N0", "P0", "sigma_obs_N", "sigma_obs_P"]
WALKERS, STEPS, BURN = 32, 6000, 500


def log_probability(logs):
    values = np.exp(logs)
    path = odeint_path(values, 1e-6)
    if not (path > 0).all():
        return -np.inf
    normal = ((values[:4] - [1, 0.05, 0.05, 1]) / [0.5, 0.05, 0.05, 0.5]) ** 2
    lognormal = (logs[4:] - [np.log(10), np.log(10), -1, -1]) ** 2
    misfit = ((np.log(path) - LOG_COUNTS) / values[6:]) ** 2
    return logs[:4].sum() - len(path) * logs[6:].sum() - (normal.sum() + lognormal.sum() + misfit.sum()) / 2


def with_emcee(best):
    rng = np.random.RandomState(0)
    sampler = emcee.EnsembleSampler(WALKERS, len(best), log_probability)
    sampler.run_mcmc(
        emcee.State(np.log(best) + 0.01 * rng.randn(WALKERS, len(best)), random_state=rng.get_state()), STEPS
    )
    chain = sampler.get_chain(discard=BURN)
    return np.exp(chain.reshape(-1, len(best))), WALKERS * len(chain) / emcee.autocorr.integrated_time(
        chain, tol=0
    ).max()


def main():
    fit = calib.fit(CENSUS, "lotka_volterra", error="observation", priors=read_recipe("hudson-bay").priors)
    seconds, (draws, size) = timed(lambda: with_emcee([fit.values[name] for name in NAMES]))
    peer = size / seconds
    print(f"odeint in emcee: {size:,.0f} effective draws in {seconds:.1f} s, {peer:,.0f} a second")
    for name, plan in (("default run", {}), ("50,000 draws", {"effective_size": 50_000, "walkers": 512})):
        seconds, posterior = timed(lambda plan=plan: fit.sample(1, check_priors=False, **plan), 3)
        summary = posterior.summary.loc[NAMES]
        size, gap = summary["ess"].min(), (np.abs(summary["mean"] - draws.mean(axis=0)) / summary["sd"]).max()
        print(
            f"calib, {name}: {size:,.0f} in {seconds:.2f} s, {size / seconds:,.0f} a second, "
            f"{size / seconds / peer:.0f} times as many"
        )
        assert gap < 0.15, f"the means differ by {gap:.2f} standard deviations"

    options = {"error": "state-space"}
    problem = calib.Problem("isle_royale", "lotka_volterra_logistic_prey", **options)
    points = problem.to_unconstrained(problem.parameters()) + np.random.default_rng(0).normal(0, 0.05, (4096, 11))
    print(
        "Isle Royale, state-space: "
        f"{1e6 * timed(lambda: problem.log_probability(points), 5)[0] / 4096:.1f} us a likelihood"
    )
    fit = calib.fit("isle_royale", "lotka_volterra_logistic_prey", profile=False, **options)
    seconds, posterior = timed(lambda: fit.sample(1, check_priors=False))
    print(f"  posterior: {posterior.summary['ess'].min():,.0f} effective draws in {seconds:.1f} s, {posterior}")


if __name__ == "__main__":
    main()
