"""How much slower a model is as a Python function than as equations."""

from common import CENSUS, timed  # isort: skip

import calib


def on_arrays(N, P, r, a, h, m):
    return r * N - a * N * P, h * N * P - m * P


def with_a_branch(N, P, r, a, h, m):
    return on_arrays(N, P, r, a, h, m) if N > 0 else (0, 0)


def main():
    models = {"equations": "lotka_volterra", "function on arrays": on_arrays, "function with an if": with_a_branch}
    for name, model in models.items():
        seconds, fit = timed(lambda model=model: calib.fit(CENSUS, model, error="process", profile=False), 2)
        print(f"{name}: {seconds:.3f} s a fit, log-likelihood {fit.log_likelihood:.3f}")


if __name__ == "__main__":
    main()
