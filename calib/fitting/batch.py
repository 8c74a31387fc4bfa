"""Objectives that are optimised together. Each point has an owner: the number of its objective."""

import ctypes
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from calib.design.design import Design
from calib.engine.batch import (
    DIFFERENTIATE,
    EVALUATE,
    SCORES,
    TRIALS,
    BatchRecord,
    EvaluationBuffer,
    Iterates,
    StepWorkspace,
)
from calib.engine.layout import LANES
from calib.engine.model_kernels import is_solved
from calib.engine.routines import Routine
from calib.engine.run import Accuracy
from calib.engine.structs import per_thread
from calib.likelihood.compiled_objective import CompiledObjective, in_groups
from calib.likelihood.evaluate import Likelihood
from calib.noise.tails import NORMAL
from calib.support.types import Array

Item = TypeVar("Item")

_LONGEST_STEP = 2.0  # in a logarithm
_C_OPTIMISER = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 7, ctypes.c_double, ctypes.c_double)
_MOST_LANES = 256  # more would leave the processor's cache
_MOST_ENTRIES = 2_000_000  # of the curvatures that are held at once


@dataclass(frozen=True)
class Derivatives:
    """The log-likelihood's gradient and Fisher information. A direction in which the model fails counts as flat."""

    gradient: Array  # [set, k]
    information: Array  # [set, k, k]


def kind_of(design: Design) -> object:
    """A key that is equal for designs that can be in one batch."""
    if design.is_joint:
        return design
    space = design.space
    roles = tuple((one.name, one.role, one.logarithmic) for one in space.free)
    return design.model, design.error, design.tails, roles, repr(design.site.noise_groups), design.site.is_harvested


def in_kinds(items: Iterable[Item], kind: Callable[[Item], object]) -> Iterable[list[Item]]:
    found: dict[object, list[Item]] = {}
    for item in items:
        found.setdefault(kind(item), []).append(item)
    return found.values()


def stacked(points: Sequence[Array]) -> tuple[Array, Array]:
    """The points of all the objectives in one array, and their owners."""
    return np.concatenate(points), np.repeat(np.arange(len(points)), [len(own) for own in points])


class Batch:
    """Objectives with the same coordinates, each with its own scales and limits."""

    def __init__(self, objectives: Sequence[Likelihood]) -> None:
        self.objectives, self.space = objectives, objectives[0].space
        self.lower = np.array([objective.space.lower for objective in objectives])
        self.upper = np.array([objective.space.upper for objective in objectives])
        self._has_heavy_tails = objectives[0].design.tails != NORMAL
        self.integrates = objectives[0].design.model.kind == "ode" and not is_solved(objectives[0].design.model)

    def clipped(self, points: Array, owners: Array) -> Array:
        return np.minimum(np.maximum(points, self.lower[owners]), self.upper[owners])

    def log_liks(self, points: Array, owners: Array, accuracy: Accuracy) -> Array:
        return self.evaluated(self.new_iterates(points, owners), accuracy).log_liks

    def squares(self, points: Array, owners: Array, accuracy: Accuracy) -> tuple[Array, Array]:
        """The log-likelihoods, and the sums of squared residuals `[set, noise group]`."""
        groups = max(len(objective.design.site.noise_groups) for objective in self.objectives)
        found = self.evaluated(self.new_iterates(points, owners, groups=groups), accuracy)
        return found.log_liks, found.squares

    def derivatives(self, points: Array, owners: Array, accuracy: Accuracy, central: bool = False) -> Derivatives:
        k, work = len(self.space), self._buffers[1]
        gradient, information = np.empty((len(points), k)), np.empty((len(points), k, k))
        queue = self._queue(owners)
        for first in range(0, len(points), len(work.members)):
            taken = queue[first : first + len(work.members)]
            self.run_task(self.new_iterates(points[taken], owners[taken]), accuracy, DIFFERENTIATE, 1, central)
            gradient[taken], information[taken] = work.gradient[: len(taken)], work.information[: len(taken)]
        usable = np.isfinite(gradient) & (information.diagonal(0, 1, 2) < 1e100)
        if not usable.all():
            gradient[~usable] = 0
            information[~(usable[:, :, None] & usable[:, None])] = 0
        return Derivatives(gradient, information)

    def new_iterates(
        self, points: Array, owners: Array, held: Array | None = None, groups: int = 0, to_optimise: bool = False
    ) -> Iterates:
        """The record of a run from each point, which is copied."""
        sets, holding = len(points), np.zeros(points.shape, np.int64)
        assert points.shape == (len(owners), len(self.space))
        if held is not None:
            holding |= held
        state = np.ones(sets, bool), np.zeros(sets), np.zeros(sets), np.zeros((sets, 4)), np.zeros((sets, groups))
        last = np.full((sets, 2 * len(self.space) if to_optimise and self._has_heavy_tails else 0), np.nan)
        own = np.array(points, float, order="C"), holding, np.asarray(owners, np.int64)
        return Iterates(*own, self._queue(owners), *state, last)

    def evaluated(self, runs: Iterates, accuracy: Accuracy) -> Iterates:
        self.run_task(runs, accuracy, EVALUATE)
        return runs

    def run_task(
        self,
        runs: Iterates,
        accuracy: Accuracy,
        task: int,
        iterations: int = 0,
        central: bool = False,
        min_gain: float = 0.0,
    ) -> None:
        (record, work), optimiser = self._buffers, _C_OPTIMISER(Routine.OPTIMISER.address)
        optimiser(
            record.address,
            work.address,
            runs.address,
            task,
            iterations,
            central,
            accuracy.budget,
            accuracy.tolerance,
            min_gain,
        )
        for compiled in self._compiled[0]:
            compiled.check()

    def _queue(self, owners: Array) -> Array:
        if len(self.objectives) == 1:
            return np.arange(len(owners))
        return np.argsort(self._compiled[1][owners], kind="stable")

    @cached_property
    def _compiled(self) -> tuple[list[CompiledObjective], Array, Array]:
        """The compiled objectives; and for each objective, the address of its own and its dataset there."""
        objectives, compiled = self.objectives, []
        addresses, datasets = np.zeros((2, len(objectives)), np.int64)
        is_simple = not any(one.design.is_joint or one.penalties for one in objectives)
        for group in (
            in_groups([one.filters[0] for one in objectives]) if is_simple else np.arange(len(objectives))[:, None]
        ):
            sites = [([objectives[number].filters[0] for number in group], np.arange(len(self.space)))]
            compiled.append(
                CompiledObjective(sites, (), len(self.space)) if len(group) > 1 else objectives[group[0]].compiled
            )
            addresses[group], datasets[group] = compiled[-1].address, range(len(group))
        return compiled, addresses, datasets

    @cached_property
    def _parts(self) -> tuple[Array, Array, Array, Array]:
        """The `colours`, `coordinates`, `first_terms` and `order` of the `BatchRecord`."""
        first, every = self.objectives[0], np.arange(len(self.space))
        if not first.parts:
            return every, every[None], np.zeros(1, int), every
        shared = self.space.shared
        own = [np.append(every[shared], at[~shared[at]]) for at in first.design.coordinates]
        colours, coordinates = np.zeros(len(every), int), np.full((len(own), max(map(len, own))), -1)
        for row, at in zip(coordinates, own, strict=True):
            row[: len(at)], colours[at] = at, range(len(at))
        ends = np.cumsum([0, *(part.n_terms for part in first.parts)])
        return colours, coordinates, ends[:-1], np.argsort(shared, kind="stable")

    @cached_property
    def _buffers(self) -> tuple[BatchRecord, StepWorkspace]:
        objectives, k, colours = self.objectives, len(self.space), self._parts[1].shape[1]
        lengths, lanes = [one.n_terms for one in objectives], min(2 * min(one.chunk for one in objectives), _MOST_LANES)
        width = -(-max(lengths) // 32) * 32
        # A Python function might itself run a search.
        work = (_new_workspace if objectives[0].design.model.function else _cached_workspace)(k, colours, width, lanes)
        groups = np.full((len(objectives), width), -1)
        for row, objective in zip(groups, objectives, strict=True):
            if not objective.design.is_joint:
                row[: objective.design.n] = objective.design.site.noise_group_of_counts
        # An overfished stock's trajectory is unstable.
        is_sensitive = np.array([objective.design.sites[0].is_harvested for objective in objectives])
        by_objective = *self._compiled[1:], np.array(lengths), is_sensitive, self.lower, self.upper, groups
        longest = np.where(self.space.logarithmic, _LONGEST_STEP, np.inf)
        return BatchRecord(
            Routine.OBJECTIVE.address, Routine.DIFFERENTIATE.address, *by_objective, longest, *self._parts
        ), work


def as_batch(objectives: Likelihood | Batch) -> Batch:
    return objectives if isinstance(objectives, Batch) else batch_of([objectives])


def batch_of(objectives: Iterable[Likelihood]) -> Batch:
    """The batch of these objectives, cached so that every stage of the same fits gets the same one."""
    return _cached_batch(tuple(objectives))


def derivatives(objective: Likelihood, points: Array, accuracy: Accuracy, central: bool = False) -> Derivatives:
    return as_batch(objective).derivatives(points, np.zeros(len(points), int), accuracy, central)


def _new_workspace(k: int, colours: int, width: int, lanes: int) -> StepWorkspace:
    slots = max(1, min(lanes // (colours + 1), _MOST_ENTRIES // k**2))
    lanes = -(-slots * max(2 * colours + 1, 3) // LANES) * LANES  # central differences take the most
    terms = np.empty((2, lanes, width))
    return StepWorkspace(
        buffer=EvaluationBuffer(0, 0.0, np.empty((lanes, k)), np.empty(lanes, np.int64), *np.empty((2, lanes)), *terms),
        owners=np.empty(lanes, np.int64),
        members=np.empty(slots, np.int64),
        gradient=np.empty((slots, k)),
        information=np.empty((slots, k, k)),
        residual=np.empty((slots, width)),
        jacobian=np.empty((slots, colours, width)),
        spreads=np.ones((colours + 1, width)),
        by_count=np.empty((colours, width)),
        secant=np.empty((2, k)),
        offsets=np.empty((slots, k)),
        lanes=np.empty((slots, colours + 1), np.int64),
        free=np.empty((slots, k + 1), np.int64),
        trials=np.empty((slots, TRIALS, k)),
        scores=np.empty((slots, SCORES)),
        system=np.empty((k, k + 1)),
    )


_cached_batch = per_thread(Batch, 8)
_cached_workspace = per_thread(_new_workspace, 16)
