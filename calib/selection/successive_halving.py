"""The best AICc among many designs for many datasets, by successive halving (Jamieson & Talwalkar 2016, AISTATS).

Every dataset is treated alike. Each design gets a few steps, and only those then within a margin of the best go on.
A model is fitted with both kinds of noise only where its simpler fits are not far behind.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress

import numpy as np

from calib.design.design import Design
from calib.design.with_data import WithData
from calib.engine.run import Accuracy
from calib.fitting import starts
from calib.fitting.batch import Batch, stacked
from calib.fitting.degenerate_optima import can_degenerate, degeneracies
from calib.fitting.levenberg_marquardt import LevenbergMarquardt
from calib.fitting.refit import OPTIMISING
from calib.fitting.result import corrected_aic
from calib.likelihood.evaluate import Likelihood
from calib.selection.candidates import Group
from calib.support.types import Array

_SCREENING, _ROUGH = Accuracy(1e-2, 6), Accuracy(1e-3, 16)
# Screened points, runs and their first steps: with no related fit to start from, with one, with several, for heavy
# tails (whose filter is slow, and whose optimum lies near the normal one), and for several sites.
_BY_GUIDES, _HEAVY, _JOINT = ((31, 2, 6), (16, 2, 5), (0, 1, 5)), (0, 1, 3), (0, 2, 16)
# How far behind in AICc a run may be, its further steps, and their accuracy.
_ROUNDS = ((10.0, 3, _ROUGH), (5.0, 6, _ROUGH), (2.0, 30, OPTIMISING))
_FAR_BEHIND = 6.0  # in AICc, for a second kind of noise


def best_by_aicc(
    groups: Sequence[Group], datasets: Sequence[WithData], patience: int = 1
) -> list[tuple[float, Design | None]]:
    """Each dataset's least regular AICc and its design, or infinity and None. `patience` multiplies the first steps."""
    by_model: list[list[_Contender]] = [[] for _ in groups]
    best = np.full((len(groups), len(datasets)), np.inf)
    for kind in sorted({_kind_of_noise(design) for group in groups for design in group}):
        _, *noises = kind
        is_far = np.isfinite(best) & (best > best.min(axis=0) + _FAR_BEHIND) & all(noises)
        for group, related, own, skipped in zip(groups, by_model, best, is_far, strict=True):
            for design in group:
                if _kind_of_noise(design) == kind and has_aicc(design) and not skipped.all():
                    related.append(_Contender(design, datasets, ~skipped, related, patience))
                    np.minimum(own, related[-1].scores.min(axis=1), out=own)
    if not (contenders := [contender for related in by_model for contender in related]):
        return [(np.inf, None)] * len(datasets)
    for margin, steps, accuracy in _ROUNDS:
        least = np.min([contender.scores.min(axis=1) for contender in contenders], axis=0)
        for contender in contenders:
            contender.run(contender.scores <= least[:, None] + margin, steps, accuracy)
    return [_winner(contenders, number) for number in range(len(datasets))]


def has_aicc(design: Design) -> bool:
    return corrected_aic(0, len(design.space), design.n) is not None


def _kind_of_noise(design: Design) -> tuple[int, bool, bool]:
    """A sort key that puts process error first, because it has the fewest optima and so guides the others."""
    return len(design.tails.parameters), design.error.has_counting_error, design.error.has_process_noise


def _winner(contenders: Sequence[_Contender], number: int) -> tuple[float, Design | None]:
    ends = [(score, one, run) for one in contenders for run, score in enumerate(one.scores[number].tolist())]
    for score, contender, run in sorted(ends, key=lambda end: end[0]):
        if np.isfinite(score) and contender.is_regular(number, run):
            return score, contender.design
    return np.inf, None


class _Contender:
    """One design, fitted to the `wanted` datasets. `points` are `[dataset, run, k]`, and `scores` their AICc."""

    def __init__(
        self, design: Design, datasets: Sequence[WithData], wanted: Array, guides: Sequence[_Contender], patience: int
    ) -> None:
        self.design, self._penalty = design, corrected_aic(0, len(design.space), design.n) or 0.0
        self._wanted, self._owners = wanted, np.cumsum(wanted) - 1
        self._likelihoods = [Likelihood(dataset.of(design)) for dataset in compress(datasets, wanted)]
        self._batch = Batch(self._likelihoods) if len(design.space) else None
        is_heavy = any(guide.design.tails != design.tails for guide in guides)
        effort = _JOINT if design.is_joint else _HEAVY if is_heavy else _BY_GUIDES[min(len(guides), 2)]
        screened, runs, steps = effort
        own = self._starts(guides, screened, runs)
        self.points, self.scores = np.zeros((len(wanted), *own.shape[1:])), np.full((len(wanted), own.shape[1]), np.inf)
        self.points[wanted] = own
        self.run(np.ones(self.scores.shape, bool), patience * steps, _ROUGH)

    def run(self, chosen: Array, steps: int, accuracy: Accuracy) -> None:
        chosen = chosen & self._wanted[:, None]
        owners = self._owners[np.nonzero(chosen)[0]]
        if not self._batch:
            log_liks = np.array([self._likelihoods[owner].at(np.zeros((1, 0)), OPTIMISING)[0] for owner in owners])
            self.scores[chosen] = self._penalty - 2 * log_liks
        elif len(owners):
            optimiser = LevenbergMarquardt(self._batch, self.points[chosen], accuracy, owners=owners).run(steps, 1e-3)
            self.points[chosen], self.scores[chosen] = optimiser.points, self._penalty - 2 * optimiser.log_liks

    def is_regular(self, dataset: int, run: int) -> bool:
        likelihood, point = self._likelihoods[self._owners[dataset]], self.points[dataset, None, run]
        return not (can_degenerate(self.design) and degeneracies(likelihood, point)[0])

    def _starts(self, guides: Sequence[_Contender], screened: int, runs: int) -> Array:
        designs, each = [one.design for one in self._likelihoods], np.arange(len(self._likelihoods))
        middle = np.array([starts.centre(design.space) for design in designs])
        if not self._batch:
            return middle[:, None]
        points = np.stack([middle, *(self._taken_from(guide, middle) for guide in guides)], axis=1)
        if self.design.is_joint:
            return np.clip(points[:, -runs:], self._batch.lower[:, None], self._batch.upper[:, None])
        if screened:
            points = np.concatenate([points, starts.latin_hypercubes(designs, screened, 0)], axis=1)
        flat, owners = stacked(list(points))
        flat, log_liks = starts.concentrate_noise(
            self._batch, self._batch.clipped(flat, owners), _SCREENING if screened else _ROUGH, owners
        )
        best = np.argsort(-log_liks.reshape(len(each), -1), axis=1, kind="stable")[:, :runs]
        return flat.reshape(len(each), -1, flat.shape[1])[each[:, None], best]

    def _taken_from(self, guide: _Contender, middle: Array) -> Array:
        """Starts at the guide's best points. A kind of noise that it lacks starts as large as the kind that it has."""
        theirs, points = guide.design.space.free, middle.copy()
        best = guide.points[np.arange(len(guide.points)), guide.scores.argmin(axis=1)][self._wanted]
        for column, own in enumerate(self.design.space.free):
            alike = [i for i, one in enumerate(theirs) if one.name == own.name]
            if own.is_noise and not alike:
                place = own.target, own.site
                alike = [i for i, one in enumerate(theirs) if one.is_noise and (one.target, one.site) == place]
            if alike:
                points[:, column] = best[:, alike[0]]
        return points
