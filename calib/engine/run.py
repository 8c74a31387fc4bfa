"""The engine's interface to Python: it runs many parameter sets along one schedule."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from calib.engine.arguments import MIXTURE, Call, Setup, Workspace, new_workspace
from calib.engine.kernels import Kernel
from calib.engine.layout import LANES, OK, UNDEFINED, VANISHED, Purpose
from calib.engine.model_kernels import density_kernel, horizon_kernel, is_solved, kernel_for, terms_kernel
from calib.engine.routines import Routine, compile_on_all_cores
from calib.engine.schedule import Schedule
from calib.engine.structs import per_thread
from calib.models.definition import Definition
from calib.models.syntax import names_in
from calib.noise.families.base import Family
from calib.support.types import Array


@dataclass(frozen=True)
class Accuracy:
    tolerance: float  # relative error per step
    budget: int  # attempted steps from one node to the next


PRECISE = Accuracy(1e-10, 5000)
EXACT = Accuracy(1e-13, 200_000)  # for one long trajectory

_STEPPING: tuple[Purpose, Purpose] = ("equations", "tangent")
_SOLVING: tuple[Purpose, Purpose] = ("solution", "solution tangent")
_C_LOOP = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 5, ctypes.c_double)
_CALLED_BY_THE_LOOP = {one.name.lower(): one for one in Routine if one.name.lower() in Setup.fields}
cached_workspace = per_thread(new_workspace, 32)


class Values(NamedTuple):
    """The parameter sets of a run, each field `[row, set]`. Without process variances, the run is deterministic."""

    parameters: Array  # the model's, then the effect of each link
    initial: Array
    process_variance: Array  # a row for each state, or for each state at each node
    observation_variance: Array
    freedom: Array  # one row where the process noise is Student's, and otherwise none

    @classmethod
    def deterministic(cls, parameters: Array, initial: Array) -> Values:
        nothing = np.zeros((0, initial.shape[1]))
        return cls(parameters, initial, nothing, nothing, nothing)


class Trace(NamedTuple):
    """The filter at each node: `[node, state, set]` or `[node, state, state, set]`. Covariances are of log(state)."""

    predicted: Array
    tangent: Array  # of the step that led here; set only where the schedule was uncertain
    predicted_covariance: Array
    filtered: Array
    filtered_covariance: Array


class Outcome(NamedTuple):
    """The loop's outputs as `[row, set]`, NaN in a set whose status is not OK."""

    status: Array  # [set]
    expected: Array  # [count]; when filtering, its logarithm
    variance: Array  # of that logarithm, without what heavy tails add
    residual: Array
    spread: Array
    packed_trace: Array  # [node, row]
    mixtures: Array  # [count * MIXTURE], where the tails are heavy

    @property
    def trace(self) -> Trace:
        nodes, rows, sets = self.packed_trace.shape
        n = math.isqrt(rows // 3)  # there are 3*n*n + 2*n rows
        x, tangent, before, updated, after = np.split(self.packed_trace, np.cumsum([n, n * n, n * n, n]), axis=1)
        square = (nodes, n, n, sets)
        return Trace(x, tangent.reshape(square), before.reshape(square), updated, after.reshape(square))


class Measurement(NamedTuple):
    """How the counts of a schedule are judged."""

    families: Mapping[str, type[Family]]  # of each counted state or observable
    count_rows: Array  # each count's row of the observation variances
    filtering: bool = False
    by_mixtures: bool = False  # whether heavy tails must be carried as mixtures of normals
    by_sigma_points: bool = False  # whether the state is too uncertain, or too near zero, for a tangent


class Engine:
    """A model bound to a schedule. `allow_zero` lets a state fall to zero, which no logarithm can.

    Where the schedule has no covariates and the model has, each set gives its own, after its parameters.
    """

    def __init__(
        self, model: Definition, schedule: Schedule, measurement: Measurement | None = None, *, allow_zero: bool = False
    ) -> None:
        self.model, self.schedule, self._allows_zero = model, schedule, allow_zero
        self._measurement = measurement or Measurement({}, schedule.targets)
        self._needs_tangent = schedule.uncertain & self._measurement.filtering

    def run_until_failure(self, values: Values, accuracy: Accuracy) -> Outcome:
        """The outcome of one set, in which what was predicted before a failure is kept and the rest is NaN."""
        whole = self.run(values, accuracy)
        return whole if whole.status[0] == OK else self._drive(values, accuracy, blank=np.nan)

    def run(self, values: Values, accuracy: Accuracy, *, trace: bool = False, status: Array | None = None) -> Outcome:
        """The outcome of every set. `status` marks those that are known to have failed already."""
        outcome = self._drive(values, accuracy, trace, status)
        if np.count_nonzero(outcome.status):
            failed = np.flatnonzero(outcome.status)
            for array in outcome[1:]:
                array[..., failed] = np.nan
        return outcome

    def workspace(self) -> Workspace:
        """The loop's workspace: a new one for a Python function, which might itself run the loop."""
        structure = self.model.structure
        shape = len(structure.states), len(structure.parameters) + len(structure.covariates), len(structure.observables)
        return (new_workspace if self.model.function else cached_workspace)(*shape)

    def check(self) -> None:
        """Raise what went wrong inside a Python function."""
        for kernel in filter(None, self._kernels.values()):
            kernel.check()

    @property
    def routines(self) -> list[Routine]:
        """The loop, and the routines that it will call."""
        own, found = self._measurement, [Routine.LOOP, Routine.ADVANCE]
        if self.model.kind == "ode" and self.model.states and not self._is_solved:
            found += Routine.INTEGRATE, Routine.INTEGRATE_STIFF
        if own.by_sigma_points:
            found.append(Routine.SIGMA_POINTS)
        if own.filtering and not all(family.is_lognormal for family in own.families.values()):
            found.append(Routine.QUADRATURE)
        if own.by_mixtures:
            found += Routine.MATCH_MOMENTS, Routine.PREDICT_MIXTURES, Routine.MERGE_ORDINARY
        return found

    @cached_property
    def setup(self) -> Setup:
        model, schedule, own, structure = self.model, self.schedule, self._measurement, self.model.structure
        compile_on_all_cores(routines := self.routines)
        addresses = {field: one.address if one in routines else 0 for field, one in _CALLED_BY_THE_LOOP.items()}
        addresses |= {name: kernel.address if kernel else 0 for name, kernel in self._kernels.items()}
        others = {name: family.name for name, family in own.families.items() if not family.is_lognormal}
        restarts = np.asarray(schedule.removals.any(axis=1) | own.filtering)
        restarts[0] = True
        restarts[1:] |= (schedule.covariates[1:] != schedule.covariates[:-1]).any(axis=1)
        sees = _dependence(model) if own.by_mixtures else np.zeros((len(model.countable), 0), bool)
        by_set = 0 if schedule.covariates.shape[1] else len(structure.covariates)
        return Setup(
            n=len(model.states),
            n_parameters=len(structure.parameters) + by_set,
            n_observables=len(structure.observables),
            allows_zero=self._allows_zero,
            densities=np.array(
                [own.filtering and name in others and density_kernel(others[name]) for name in model.countable]
            ),
            terms=np.array([name in others and terms_kernel(others[name]) for name in model.countable]),
            times=schedule.times,
            noise_time=schedule.noise_time,
            needs_tangent=self._needs_tangent,
            restarts=restarts,
            covariates=schedule.covariates,
            links=schedule.links,
            removals=schedule.removals,
            first_count=np.searchsorted(schedule.count_nodes, np.arange(len(schedule.times) + 1)),
            targets=schedule.targets,
            uses=schedule.uses,
            afresh=schedule.afresh,
            count_rows=own.count_rows,
            efforts=schedule.efforts,
            sees=sees,
            is_observed=np.array([name in own.families for name in model.countable]) @ sees,
            **addresses,
        )

    @property
    def _is_solved(self) -> bool:
        return not self._allows_zero and is_solved(self.model)  # a closed form divides by the state

    @cached_property
    def _kernels(self) -> dict[str, Kernel | None]:
        model, needs_tangent = self.model, self._needs_tangent[:-1] & (not self._measurement.by_sigma_points)
        equations, tangent = _SOLVING if self._is_solved else _STEPPING
        return {
            "equations": kernel_for(model, equations) if model.states and not needs_tangent.all() else None,
            "tangent": kernel_for(model, tangent) if needs_tangent.any() else None,
            "observe": kernel_for(model, "observe") if model.structure.observables else None,
            "horizon": horizon_kernel(model, float(self.schedule.times[-1] - self.schedule.times[0])),
        }

    @cached_property
    def _counts_in_every_lane(self) -> tuple[Array, Array]:
        logs = self.schedule.log_counts if self._measurement.families else self.schedule.log_counts[:0]
        return logs[:, None].repeat(LANES, axis=1), np.full(LANES, math.inf)

    def _drive(
        self,
        values: Values,
        accuracy: Accuracy,
        trace: bool = False,
        status: Array | None = None,
        blank: float | None = None,
    ) -> Outcome:
        schedule, own, (n, sets) = self.schedule, self._measurement, values.initial.shape
        width, counts = -(-sets // LANES) * LANES, len(schedule.targets)
        filled = values if width == sets else [part.take(np.arange(width), axis=1, mode="clip") for part in values]
        statuses = np.full((1, width), float(UNDEFINED))
        statuses[0, :sets] = OK if status is None else status
        judged = counts if own.families else 0
        outputs = [np.empty((rows, width)) for rows in (counts, counts if own.filtering else 0, judged, judged)]
        outputs.append(np.zeros((len(schedule.times) * (2 * n + 3 * n * n) if trace else 0, width)))
        outputs.append(np.zeros((counts * MIXTURE if trace and own.by_mixtures else 0, width)))
        if blank is not None:
            outputs[0].fill(blank)
        arrays = [*filled, *self._counts_in_every_lane, statuses, *outputs]
        call, workspace = Call(*arrays), self.workspace()
        addresses = self.setup.address, call.address, workspace.address
        _C_LOOP(Routine.LOOP.address)(*addresses, sets, accuracy.budget, accuracy.tolerance)
        self.check()
        outputs = [np.ascontiguousarray(one[:, :sets]) for one in outputs]
        outputs[-2] = outputs[-2].reshape(len(schedule.times), len(outputs[-2]) // len(schedule.times), sets)
        outcome = Outcome(statuses[0, :sets].astype(np.int64), *outputs)
        if self._allows_zero and (not values.initial.all() or np.isinf(schedule.removals).any()):
            outcome.expected[np.abs(outcome.expected) < VANISHED] = 0.0
        return outcome


def _dependence(model: Definition) -> Array:
    """`[state or observable, state]`: whether the one depends on the other."""
    trees = model.structure.observables
    seen = [names_in(trees[name]) if name in trees else [name] for name in model.countable]
    return np.array([[state in own for state in model.states] for own in seen])
