"""One noise-free trajectory under constant conditions, with its turning points located exactly."""

from functools import cached_property

import numpy as np
import scipy

from calib.behaviour.field import equations_at
from calib.engine.layout import REASONS
from calib.engine.run import EXACT, Engine, Values
from calib.engine.schedule import Schedule
from calib.models.definition import Definition
from calib.support.types import Array

_NODES = 8000
_SAME_PEAK = 1e-4  # in log(state)


class Orbit:
    """A trajectory, with `states` as `[time, state]`. It stops short if the model fails, and `failure` says why."""

    def __init__(self, model: Definition, inputs: Array, initial: Array, until: float, nodes: int = _NODES) -> None:
        self.model, self.inputs = model, inputs
        times = np.arange(round(until) + 1.0) if model.kind == "map" else np.linspace(0, until, nodes + 1)
        states, status = self._run(times, initial)
        reached = np.isfinite(states).all(axis=1)
        self.times, self.states, self.failure = times[reached], states[reached], REASONS.get(status)

    def at(self, time: float) -> Array:
        node = max(int(np.searchsorted(self.times, time, "right")) - 1, 0)
        if self.times[node] == time or self.model.kind == "map":
            return self.states[node]
        return self._run(np.array([self.times[node], time]), self.states[node])[0][1]

    def stepped(self, states: Array) -> Array:
        """Return where each row of `states` is one node later."""
        return self._run(self.times[:2], states)[0][1]

    def change(self, time: float) -> Array:
        """Return the rates of change, or for a map the change over the next step."""
        state = self.at(time)
        values = equations_at(self.model, self.inputs[:, None], state[:, None], time)[0][:, 0]
        return values - state if self.model.kind == "map" else values

    def turns(self, state: int, direction: int, most: int | None = None) -> list[float]:
        """Return the times of the state's peaks (direction 1) or troughs (-1); with `most`, the last so many."""
        rising = direction * self._changes[:, state]
        nodes = np.flatnonzero((rising[:-1] > 0) & (rising[1:] <= 0))[-most if most else 0 :]
        if self.model.kind == "map":
            return [float(self.times[node + 1]) for node in nodes]
        return [self._turn_after(node, state) for node in nodes]

    def extreme(self, state: int, direction: int) -> tuple[float, float]:
        """Return the time and value of the state's maximum (direction 1) or minimum (-1)."""
        times = [self.times[0], *self.turns(state, direction), self.times[-1]]
        values = np.array([self.at(time)[state] for time in times])
        best = int(np.argmax(direction * values))
        return float(times[best]), float(values[best])

    @cached_property
    def period(self) -> float | None:
        """The period of the cycle that the trajectory keeps to by its end, or None if there is none."""
        if self.failure or not self.states[-1].any():
            return None
        state = int(np.flatnonzero(self.states[-1] > 0)[0])
        peaks = self.turns(state, 1, most=40 if self.model.kind == "map" else 2)
        if len(peaks) < 2 or peaks[-1] < 0.5 * self.times[-1]:
            return None
        if self.model.kind == "map":
            return self._map_period(state, peaks)
        with np.errstate(all="ignore"):
            amplitude = np.log(self.at(peaks[1])[state] / self.at(self.turns(state, -1, most=1)[0])[state])
            drift = abs(np.log(self.at(peaks[1])[state] / self.at(peaks[0])[state]))
        return peaks[1] - peaks[0] if amplitude > 1e-6 and drift < _SAME_PEAK * amplitude else None

    def last_time(self, outside: Array) -> float:
        """Return the last time on the grid at which `outside` holds, or 0 if it never does."""
        return float(self.times[outside][-1]) if outside.any() else 0.0

    def _map_period(self, state: int, peaks: list[float]) -> float | None:
        tail = self.states[int(peaks[0]) :, state]
        earlier, later = (np.ptp(half) for half in np.array_split(tail, 2))
        lasting = later > 1e-6 * tail.max() and later > 0.95 * earlier
        return (peaks[-1] - peaks[0]) / (len(peaks) - 1) if lasting else None

    @cached_property
    def _changes(self) -> Array:
        values = equations_at(self.model, self.inputs[:, None], self.states.T, self.times)[0].T
        return values - self.states if self.model.kind == "map" else values

    def _turn_after(self, node: int, state: int) -> float:
        start, end = self.times[node : node + 2]
        return float(
            scipy.optimize.brentq(lambda time: self.change(time)[state], start, end, xtol=1e-11 * (end - start))
        )

    def _run(self, times: Array, initial: Array) -> tuple[Array, int]:
        """Return the states `[time, *initial.shape]` from one initial state or from rows of them."""
        starts, parameters = np.atleast_2d(initial).T, len(self.model.parameters)
        n, sets = starts.shape
        schedule = Schedule.bare(times, n, self.inputs[parameters:]).observing_all(n)
        values = Values.deterministic(np.repeat(self.inputs[:parameters, None], sets, axis=1), starts)
        outcome = Engine(self.model, schedule, allow_zero=True).run_until_failure(values, EXACT)
        return outcome.expected.reshape(-1, n, sets).swapaxes(1, 2).reshape(-1, *initial.shape), int(outcome.status[0])
