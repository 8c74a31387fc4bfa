"""Building the engine's schedule from a census's times."""

from dataclasses import dataclass, replace

import numpy as np

from calib.design.driver_columns import SLACK
from calib.design.forcing import Forcing
from calib.design.steps import step_starts, whole_step
from calib.design.surveys import Counts
from calib.engine.layout import CENSORED, NEGATIVE, SEEN, UNSEEN
from calib.engine.schedule import Schedule
from calib.errors import InputError
from calib.models.definition import Definition
from calib.models.proportion import proportional_to
from calib.support.types import Array

MAX_STEPS = 200_000


@dataclass(frozen=True)
class Timeline:
    model: Definition
    forcing: Forcing
    interval: float
    origin: float  # the time that the equations call zero

    @property
    def slack(self) -> float:
        """How long before a node a row may lie, and still be that node's."""
        return SLACK * min(self.interval, self.forcing.row_gap) if self.model.kind == "map" else 1e-9 * self.interval

    def through(self, times: Array) -> Schedule:
        """A schedule without counts that stops at each of the ascending times, and at the steps between them."""
        model, slack = self.model, self.slack
        grid = self._steps(np.union1d(self.forcing.times[:1], times))
        inside = self.forcing.times[self.forcing.times < times[-1]]
        nodes = grid if model.kind != "ode" else np.union1d(grid, _apart_from(inside, grid, 1e-9 * self.interval))
        noise_time = np.zeros(len(nodes))
        lengths = self.interval if model.kind == "map" else np.diff(grid, prepend=grid[0] - self.interval)
        noise_time[np.searchsorted(nodes, grid)] = lengths
        removals = self.forcing.totals(self.forcing.removals - self.forcing.releases, nodes, slack)
        for state, *ends in self.forcing.absences:
            first, release = np.searchsorted(nodes, np.add(ends, slack), "right") - 1
            removals[max(first - 1, 0) : release, model.states.index(state)] = np.inf
        rows = [model.parameters.index(link.target) for link in self.forcing.links]
        return replace(
            Schedule.bare(nodes - self.origin, len(model.states)),
            noise_time=noise_time,
            uncertain=np.ones(len(nodes), bool),
            covariates=np.ascontiguousarray(self.forcing.at(nodes, slack)),
            links=np.array([rows, self.forcing.multiplying], dtype=np.int64).T.copy(),
            removals=removals,
        )

    def for_counts(self, counts: Counts, seen_until: float = np.inf) -> Schedule:
        """The schedule that filters these counts. Those after `seen_until` are only predicted."""
        model, times, start = self.model, counts.times, self.forcing.times[0]
        is_total = ~np.isnan(counts.since)
        since = counts.since[is_total]
        every = np.union1d([start], np.append(times, since))
        if model.kind == "map" and times[-1] > start and not whole_step(every, self.interval):
            times, since = step_starts(times, start, self.interval), step_starts(since, start, self.interval)
        schedule = self.through(np.union1d(times, since))
        for flow in model.structure.flows:
            restarts = np.searchsorted(schedule.times, (since if len(since) else times) - self.origin)
            schedule.removals[restarts, model.states.index(flow)] = np.inf
        nodes, is_seen = np.searchsorted(schedule.times, times - self.origin), counts.times <= seen_until
        index = {name: position for position, name in enumerate(model.countable)}
        targets = np.array([index[name] for name in counts.targets], dtype=np.int64)
        censored = counts.values == 0
        uses = np.where(censored, CENSORED, np.where(counts.values < 0, NEGATIVE, SEEN))
        uncertain = schedule.uncertain
        exact = np.array([survey.is_exact for survey in counts.surveys])[counts.survey]
        if exact.any():  # a time at which every state is counted exactly leaves nothing uncertain
            pins = nodes[(targets < len(model.states)) & exact & ~censored & is_seen]
            pinned = np.bincount(pins, minlength=len(schedule.times)) == len(model.states)
            noisy = np.flatnonzero(schedule.noise_time > 0)
            uncertain = ~pinned[noisy[np.searchsorted(noisy, np.arange(len(pinned)), "right") - 1]]
        # The slopes of a curved observable are taken where the earlier counts of its time have left the states.
        curved = [name for name, tree in model.structure.observables.items() if not proportional_to(tree, model.states)]
        afresh = np.zeros(len(nodes), bool)
        if curved:
            afresh = np.isin(counts.targets, curved) & ~exact & (np.diff(nodes, prepend=-1) == 0)
        return replace(
            schedule,
            afresh=afresh,
            uncertain=uncertain,
            count_nodes=nodes,
            targets=targets,
            log_counts=np.log(np.where(counts.values < 0, -counts.values, counts.positive)),
            efforts=counts.efforts,
            uses=np.where(is_seen, uses, UNSEEN).astype(np.int64),
        )

    def _steps(self, times: Array) -> Array:
        gaps = np.diff(times)
        if self.model.kind == "curve" or not len(gaps):
            return times
        pieces = np.maximum(1, np.ceil(gaps / self.interval - SLACK - 1e-9))
        if pieces.sum() > MAX_STEPS:
            worst = np.argmax(gaps)
            raise InputError(
                f"the times span {pieces.sum():,.0f} steps of {self.interval:g}, and the limit is {MAX_STEPS:,}. "
                f"The longest gap runs from {times[worst]:.10g} to {times[worst + 1]:.10g}: is one of them mistyped?"
            )
        position = np.concatenate([[0], np.cumsum(pieces)])
        return np.interp(np.arange(position[-1] + 1), position, times)


def _apart_from(times: Array, grid: Array, distance: float) -> Array:
    nearest = np.searchsorted(grid, times - distance)
    return times[grid[np.minimum(nearest, len(grid) - 1)] > times + distance]
