"""Likelihoods as compiled code evaluates them. Sites whose schedules agree share a summand, and so a block of lanes."""

import ctypes
from collections.abc import Iterator, Sequence

import numpy as np

from calib.engine.batch import EvaluationBuffer, Summand
from calib.engine.routines import Routine
from calib.engine.run import Accuracy
from calib.likelihood.filter import Filter
from calib.likelihood.summands import Penalty, penalty_summand, site_summand
from calib.support.types import Array

_C_OBJECTIVE = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 5)


class CompiledObjective:
    """The sum of the sites' log-likelihoods, less half the squares of any penalties.

    Each site is given as its filter for every dataset, with the coordinates that it reads. The first is the longest.
    """

    def __init__(self, sites: Sequence[tuple[Sequence[Filter], Array]], penalties: Sequence[Penalty], k: int) -> None:
        self._engines = [filters[0].own_engine for filters, _ in sites if filters[0].site.model.function]
        self.terms = end = sum(len(filters[0].site.counts) for filters, _ in sites) + sum(
            one.terms for one in penalties
        )
        self._summands: list[Summand] = []
        self.address = 0  # of the first summand, which leads to the others
        for penalty in penalties[::-1]:
            self._prepend(penalty_summand(penalty, k, end := end - penalty.terms, self.address))
        for filters, at in sites[::-1]:
            self._prepend(site_summand(filters, at, end := end - len(filters[0].site.counts), self.address))

    def __call__(self, points: Array, accuracy: Accuracy, wants_terms: bool = False) -> EvaluationBuffer:
        """The first dataset's log-likelihood at each point, and on request its terms."""
        sets, terms = len(points), np.empty((2, len(points), self.terms if wants_terms else 0))
        buffer = EvaluationBuffer(
            accuracy.budget, accuracy.tolerance, points, np.zeros(sets, np.int64), *np.empty((2, sets)), *terms
        )
        _C_OBJECTIVE(Routine.OBJECTIVE.address)(self.address, buffer.address, 0, sets, wants_terms)
        self.check()
        return buffer

    def check(self) -> None:
        """Raise what went wrong inside a Python function."""
        for engine in self._engines:
            engine.check()

    def _prepend(self, summand: Summand) -> None:
        self._summands.append(summand)
        self.address = summand.address


def in_groups(filters: Sequence[Filter]) -> Iterator[list[int]]:
    """The filters' numbers, in groups. Every schedule of a group is the beginning of its first member's."""
    if len(filters) == 1:
        yield [0]
        return
    groups: dict[object, list[tuple[bytes, bytes, list[int]]]] = {}
    for number in sorted(range(len(filters)), key=lambda i: -len(filters[i].site.schedule.times)):
        site = filters[number].site
        alike = groups.setdefault((site.structure, site.matches_moments, site.fills_from_zero), [])
        nodes, counts = site.schedule.layout
        for leading_nodes, leading_counts, members in alike:
            if leading_nodes[: len(nodes)] == nodes and leading_counts[: len(counts)] == counts:
                members.append(number)
                break
        else:
            alike.append((nodes, counts, [number]))
    yield from (members for alike in groups.values() for _, _, members in alike)
