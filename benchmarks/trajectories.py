"""Lotka-Volterra trajectories in bulk. Each solver gets the loosest tolerance that keeps every error under 1e-7."""

from common import TIMES, odeint_path, rates, timed  # isort: skip

import numpy as np
from scipy.integrate import solve_ivp

from calib.engine.run import Accuracy, Engine, Values
from calib.engine.schedule import Schedule
from calib.models.registry import find_model

LIMIT = 1e-7
CHECKED = 256
SETS = [0.55, 0.028, 0.024, 0.8, 34, 5.9] * np.exp(np.random.default_rng(0).normal(0, 0.1, (16384, 6)))
TOLERANCES = 10.0 ** -np.arange(6, 13, 0.25)


def with_calib(tolerance):
    engine = Engine(find_model("lotka_volterra"), Schedule.bare(TIMES, 2).observing_all(2))

    def solve(sets):
        blocks = (Values.deterministic(block.T[:4], block.T[4:]) for block in np.split(sets, max(len(sets) // 1024, 1)))
        return [engine.run(block, Accuracy(tolerance, 1000)).expected.T.reshape(-1, len(TIMES), 2) for block in blocks]

    return solve


def with_odeint(tolerance):
    return lambda sets: [np.array([odeint_path(values, tolerance) for values in sets])]


def with_heyoka(tolerance, batch):
    import heyoka

    (hare, lynx), p = heyoka.make_vars("hare", "lynx"), heyoka.par
    system = list(zip((hare, lynx), rates((hare, lynx), 0, p[0], p[1], p[2], p[3]), strict=True))
    solver = heyoka.taylor_adaptive_batch(
        system, np.ones((2, batch)), pars=np.ones((4, batch)), tol=tolerance, fast_math=True
    )
    grid = np.repeat(TIMES[:, None], batch, axis=1)

    def solve_batch(block):
        solver.set_time(0.0)
        solver.pars[:], solver.state[:] = block.T[:4], block.T[4:]
        return solver.propagate_grid(grid)[-1].transpose(2, 0, 1)

    return lambda sets: [solve_batch(block) for block in np.split(sets, len(sets) // batch)]


def main():
    truth = np.array(
        [
            solve_ivp(
                lambda t, y, v=v: rates(y, t, *v[:4]), (0, 20), v[4:], "DOP853", TIMES, rtol=1e-13, atol=1e-13
            ).y.T
            for v in SETS[:CHECKED]
        ]
    )
    solvers = {"calib": with_calib, "odeint": with_odeint}
    try:
        import heyoka  # noqa: F401

        solvers |= {f"heyoka, batch {n}": lambda tolerance, n=n: with_heyoka(tolerance, n) for n in (8, 32, 64)}
    except ImportError:
        print("heyoka is not installed, so it is left out")
    own = None
    for name, make in solvers.items():
        for tolerance in TOLERANCES[:: 2 if "heyoka" in name else 1]:
            solve = make(tolerance)
            error = np.abs(np.concatenate(solve(SETS[:CHECKED])) / truth - 1).max()
            if error < LIMIT:
                break
        sets = SETS[:CHECKED] if name == "odeint" else SETS
        each = timed(lambda solve=solve, sets=sets: solve(sets), 9)[0] / len(sets)
        own = own or each
        print(f"{name:18} {1e6 * each:8.2f} us a trajectory, error {error:.1e}, {each / own:6.1f} times calib's time")


if __name__ == "__main__":
    main()
