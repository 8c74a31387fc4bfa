"""The time to find the global optimum on lynx and hare in 99% of seeds."""

from common import CENSUS, LOG_COUNTS, odeint_path, timed  # isort: skip

import lmfit
import numpy as np

import calib

BEST = -122.926
SEEDS, STARTS = 100, 200
# A user who looked at the counts would guess rates near 0.5 a year, and start at the first counts.
GUESS = np.log([0.5, 0.5 / 20, 0.5 / 34, 0.5, 30, 4])
SPREADS = (1.0, 1.5)  # of the rates' logarithms. calib itself starts from the wider


def misfit(parameters):
    path = odeint_path(np.exp([parameter.value for parameter in parameters.values()]), 1e-8)
    return np.log(np.clip(np.nan_to_num(path), 1e-9, 1e9)) - LOG_COUNTS


def concentrated(parameters):
    """Least squares of these is maximum likelihood with a noise term for each species."""
    errors = misfit(parameters)
    sizes = np.sqrt((errors**2).mean(axis=0))
    return (errors / sizes * np.sqrt(sizes.prod())).ravel()


def lmfit_from_a_random_start(seed, spread):
    parameters = lmfit.Parameters()
    for i, value in enumerate(np.random.default_rng(seed).normal(GUESS, [spread] * 4 + [0.3] * 2)):
        parameters.add(f"p{i}", value, min=GUESS[i] - 5, max=GUESS[i] + 5)
    result = lmfit.minimize(concentrated, parameters, method="least_squares", diff_step=1e-5, ftol=1e-6, max_nfev=700)
    variances = (misfit(result.params) ** 2).mean(axis=0)
    return -len(LOG_COUNTS) / 2 * np.log(2 * np.pi * np.e * variances).sum() - LOG_COUNTS.sum()


def with_calib(seed):
    return calib.fit(CENSUS, "lotka_volterra", error="observation", seed=seed, profile=False).log_likelihood


def main():
    with_calib(0)
    own, heights = timed(lambda: np.array([with_calib(seed) for seed in range(SEEDS)]))
    print(f"calib: {own / SEEDS:.3f} s a fit, optimum in {(np.abs(heights - BEST) < 0.02).sum()} of {SEEDS} seeds")
    for spread in SPREADS:
        seconds, heights = timed(lambda s=spread: [lmfit_from_a_random_start(seed, s) for seed in range(STARTS)])
        share = (np.abs(np.array(heights) - BEST) < 0.02).mean()
        needed = int(np.ceil(np.log(0.01) / np.log1p(-share)))
        total = needed * seconds / STARTS
        print(f"odeint in lmfit, spread {spread}: optimum from {share:.0%} of starts, so {needed} take {total:.2f} s")
        print(f"  calib is {total / (own / SEEDS):.0f} times as fast")


if __name__ == "__main__":
    main()
