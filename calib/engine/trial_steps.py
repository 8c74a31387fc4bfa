"""The points that a Levenberg-Marquardt step tries."""

import math
from typing import Any

import numpy as np

from calib.engine.batch import BOUND, DAMPED, DAMPING, LINEAR, PREDICTED, BatchRecord, Iterates, StepWorkspace
from calib.engine.finite_differences import copy, dot
from calib.engine.intrinsics import inlined, inner, row_of

DAMPINGS = np.array([0.02, 0.5, 15.0, 0.02, 0.5])  # of each trial, times that of the last step
_LEAST_CURVATURE = 0.2  # along the last step, as a share of the information's


@inner
def propose(batch: BatchRecord, work: StepWorkspace, runs: Iterates, slot: int, trial: int) -> None:
    """Solve (information + damping) step = gradient for a trial. An accelerated one adds to a first-order trial."""
    run, k = work.members[slot], len(batch.colours)
    point, held, owner = row_of(runs.points, run), row_of(runs.held, run), runs.owners[run]
    lower, upper, scores = row_of(batch.lower, owner), row_of(batch.upper, owner), row_of(work.scores, slot)
    gradient, information = row_of(work.gradient, slot), row_of(work.information, slot)
    free, target = row_of(work.free, slot), row_of(work.trials, slot, trial)
    if trial == 0:
        free[k] = 0
        for place in range(k):
            a = batch.order[place]
            is_blocked = (point[a] <= lower[a]) & (gradient[a] < 0) | (point[a] >= upper[a]) & (gradient[a] > 0)
            if (abs(gradient[a]) < math.inf) & (information[a * k + a] < 1e100) & (not is_blocked) & (not held[a]):
                free[free[k]] = a
                free[k] += 1
    is_corrected = (
        trial == 0 and runs.last.shape[1] > 0 and len(batch.first_terms) == 1 and _fill_secant(work, runs, slot, k)
    )
    added, removed = row_of(work.secant, 0), row_of(work.secant, 1)
    size, damping = free[k], row_of(runs.progress, run)[DAMPING] * DAMPINGS[trial]
    rhs, origin = (gradient, point) if trial < 3 else (target, row_of(work.trials, slot, trial - 3))
    for i in range(size):
        row, a = row_of(work.system, i), free[i]
        for j in range(i, size):
            row[j] = information[a * k + free[j]]
            if is_corrected:
                row[j] += added[i] * added[j] - removed[i] * removed[j]
        # The relative term keeps the system solvable however steep the objective is.
        row[i], row[size] = row[i] * (1 + 1e-12) + damping, rhs[a] if abs(rhs[a]) < 1e100 else 0.0
    _solve(row_of(work.system, 0), k + 1, size)

    copy(origin, target, k)
    gain = length = linear = quadratic = 0.0
    for i in range(size):
        a, step = free[i], row_of(work.system, i)[size]
        gain, length = gain + step * gradient[a], length + step * step
        target[a] = min(max(origin[a] + min(max(step, -batch.longest[a]), batch.longest[a]), lower[a]), upper[a])
        linear += (target[a] - point[a]) * gradient[a]
    if trial == 0:
        for i in range(size):
            for j in range(size):
                a, b = free[i], free[j]
                correction = added[i] * added[j] - removed[i] * removed[j] if is_corrected else 0.0
                quadratic += (target[a] - point[a]) * (information[a * k + b] + correction) * (target[b] - point[b])
        scores[DAMPED] = damping * length / DAMPINGS[0]
        scores[BOUND], scores[PREDICTED] = gain / 2 + scores[DAMPED], linear - quadratic / 2
    if trial < 3:
        scores[LINEAR] = linear


@inlined
def _fill_secant(work: StepWorkspace, runs: Iterates, slot: int, k: int) -> bool:
    """Fill the BFGS update of the information by the last step, for the free coordinates, and say if there is one.

    It has Powell's damping, and so stays positive (Nocedal & Wright 2006, Numerical Optimization, section 18.3).
    """
    point, last = row_of(runs.points, work.members[slot]), row_of(runs.last, work.members[slot])
    gradient, information, free = row_of(work.gradient, slot), row_of(work.information, slot), row_of(work.free, slot)
    seen, foreseen = row_of(work.secant, 0), row_of(work.secant, 1)  # the fall of the gradient
    along_seen = along_foreseen = 0.0
    for i in range(free[k]):
        a = free[i]
        seen[i], foreseen[i] = last[k + a] - gradient[a], 0.0
        for j in range(free[k]):
            foreseen[i] += information[a * k + free[j]] * (point[free[j]] - last[free[j]])
        along_seen += seen[i] * (point[a] - last[a])
        along_foreseen += foreseen[i] * (point[a] - last[a])
    for a in range(k):
        last[a], last[k + a] = point[a], gradient[a]
    if not (along_foreseen > 0 and abs(along_seen) < math.inf):
        return False
    along = max(along_seen, _LEAST_CURVATURE * along_foreseen)
    share = 1.0 if along == along_seen else (along_foreseen - along) / (along_foreseen - along_seen)
    for i in range(free[k]):
        seen[i] = (share * seen[i] + (1 - share) * foreseen[i]) / math.sqrt(along)
        foreseen[i] /= math.sqrt(along_foreseen)
    return True


@inlined
def _solve(system: Any, width: int, size: int) -> None:
    """Solve a symmetric system in place: its upper triangle, with the right-hand side as a last column.

    Zeros are passed over, so the sites of a joint fit are eliminated one by one before what they share.
    """
    for pivot in range(size):
        for i in range(pivot + 1, size):
            factor = system[pivot * width + i] / system[pivot * width + pivot]
            if factor != 0:
                for j in range(i, size + 1):
                    system[i * width + j] -= factor * system[pivot * width + j]
    for back in range(size):
        i = size - 1 - back
        for j in range(i + 1, size):
            system[i * width + size] -= system[i * width + j] * system[j * width + size]
        system[i * width + size] /= system[i * width + i]


@inner
def accelerate(batch: BatchRecord, work: StepWorkspace, runs: Iterates, slot: int, trial: int, lane: int) -> None:
    """Store -J'(r(trial) - r - J step), the right-hand side of a trial's geodesic acceleration."""
    buffer = work.buffer
    run, parts = work.members[slot], len(batch.first_terms)
    point, held, tried = row_of(runs.points, run), row_of(runs.held, run), row_of(work.trials, slot, trial)
    remainder, residual = row_of(buffer.residual, lane), row_of(work.residual, slot)
    rhs = row_of(work.trials, slot, trial + 3)
    for a in range(len(batch.colours)):
        rhs[a] = 0.0
    for part in range(parts):
        first, coordinates = batch.first_terms[part], row_of(batch.coordinates, part)
        last = batch.first_terms[part + 1] if part + 1 < parts else batch.lengths[runs.owners[run]]
        for i in range(first, last):
            remainder[i] -= residual[i]
        for colour in range(batch.coordinates.shape[1]):
            a, slopes = coordinates[colour], row_of(work.jacobian, slot, colour)
            step = tried[a] - point[a] if a >= 0 else 0.0
            if step != 0:
                for i in range(first, last):
                    remainder[i] -= step * slopes[i]
        for colour in range(batch.coordinates.shape[1]):
            a = coordinates[colour]
            if a >= 0 and not held[a]:
                rhs[a] -= dot(remainder, row_of(work.jacobian, slot, colour), first, last)
