"""The exact likelihood of one state, on a fine grid of its logarithm. It shares no code with calib."""

import numpy as np


def grid_filter(step, first, noise, density, counts, low=-6.0, high=10.0, points=2000):
    """The log-likelihood, the grid, and the state's distribution before each count.

    `noise` is SciPy's distribution of a step's noise, and `density(count, size)` that of a count. NaN is a gap.
    """
    grid, width = np.linspace(low, high, points, retstep=True)
    moves = noise.pdf(grid[:, None] - step(grid)) * width
    belief, total, before = noise.pdf(grid - np.log(first)) * width, 0.0, []
    for count in counts:
        before.append(belief)
        if not np.isnan(count):
            belief = belief * density(count, np.exp(grid))
            total += np.log(belief.sum())
            belief = belief / belief.sum()
        belief = moves @ belief
    return total, grid, np.array(before)
