"""A model's behaviour at given values, summed up."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from calib.behaviour.attractor import Attractor, attractor_of
from calib.behaviour.equilibria import Equilibrium, find_equilibria
from calib.behaviour.field import equations_at
from calib.behaviour.orbit import Orbit
from calib.errors import InputError
from calib.models.definition import Definition
from calib.models.registry import ModelLike, find_model
from calib.models.structure import initial_name
from calib.models.syntax import evaluate
from calib.models.values import Ranges, complete_values
from calib.runtime.progress import stage
from calib.support.arguments import a_mapping, a_number
from calib.support.types import Array
from calib.support.wording import figure, listed

_MEANINGS = {
    "stable node": "numbers return to it without cycling",
    "stable spiral": "numbers return to it in fading cycles",
    "stable with overshoot": "numbers return to it, overshooting at each step",
    "stable": "numbers return to it",
    "centre": "numbers circle it for ever, in cycles whose size the start decides",
    "saddle": "numbers may approach it, but leave",
    "borderline": "small departures neither grow nor fade, to first order",
    "undefined": "the equations have no derivative there",
}
_MOST_STEPS = 200_000


@dataclass(frozen=True)
class Dynamics:
    """A model's equilibria, and the `period` of the lasting cycle that the initial state leads to, if any.

    `equilibria` has a column for each state, then `stability`, `eigenvalues` (a map's multipliers) and `period`.
    `lyapunov` is the largest Lyapunov exponent, per unit of time, if the initial state leads to chaos.
    """

    equilibria: pd.DataFrame
    period: float | None
    description: str
    warnings: list[str]
    lyapunov: float | None = None

    def __str__(self) -> str:
        return "\n".join([self.description, *self.warnings])


def dynamics(model: ModelLike, values: Mapping[str, float], *, until: float | None = None) -> Dynamics:
    """Find the equilibria and their stability. With initial states, also the trajectory's cycle and troughs.

    The trajectory is followed to `until`, by default for some tens of cycles.
    """
    return dynamics_within(find_model(model), a_mapping("values", values), until, {})


@stage("Finding equilibria and cycles")
def dynamics_within(
    model: Definition, values: Mapping[str, float], until: float | None, bounds: Ranges, step: float = 1.0
) -> Dynamics:
    if until is not None and a_number("until", until) <= 0:
        raise InputError(f"until must be above zero, not {until}")
    if until is not None and until > _MOST_STEPS and model.kind == "map":
        raise InputError(f"a difference equation is followed for at most {_MOST_STEPS:,} steps, not {until:g}")
    if model.kind == "curve":
        raise InputError(f"{model.name} is a response curve, so it has no dynamics")
    has_start = any(initial_name(state) in values for state in model.states)
    complete = complete_values(model, values, with_initial=has_start, bounds=bounds)
    return describe_dynamics(model, complete, until=until, step=step)


def describe_dynamics(
    model: Definition,
    values: Mapping[str, float],
    *,
    until: float | None = None,
    step: float = 1.0,
    first: float = 0.0,
    unit: str = "time",
    names: Mapping[str, str] | None = None,
    indices: tuple[str, ...] = (),
) -> Dynamics:
    """Describe the dynamics. `step` is a map's length of time, and the states in `indices` count no animals."""
    model = model.without_flows
    inputs = np.array([values[name] for name in (*model.parameters, *model.structure.covariates)], dtype=float)
    initial = np.array([values.get(initial_name(state), np.nan) for state in model.states])
    step = step if model.kind == "map" else 1.0
    words = [(names or {}).get(state, state) for state in model.states]
    units = "" if unit == "time" else f" {unit}s"
    is_autonomous = not model.structure.uses_time
    equilibria = find_equilibria(model, inputs, np.where(initial > 0, initial, 100.0)) if is_autonomous else []
    rows = [
        [*found.state, found.stability, found.eigenvalues.tolist(), (found.period or np.nan) * step]
        for found in equilibria
    ]
    table = pd.DataFrame(rows, columns=[*model.states, "stability", "eigenvalues", "period"])
    sentences = _coexistence(model, equilibria, words, step, units)

    period, lyapunov, warnings = None, None, []
    if np.isfinite(initial).all():
        long_run = Orbit(model, inputs, initial, _horizon(model, inputs, initial, equilibria))
        orbit = Orbit(model, inputs, initial, until / step) if until else long_run
        lasting = attractor_of(long_run) if is_autonomous else Attractor()
        if lasting.period:
            period = lasting.period * step
            length = f"{period:g}" if period % 1 == 0 else figure(period)
            how = "with a" if lasting.repeats else "without quite repeating, with a mean"
            sentences.append(f"From the initial state, numbers keep cycling {how} period of {length}{units}.")
        if lasting.lyapunov:
            lyapunov = lasting.lyapunov / step
            per = unit if units else "step" if model.kind == "map" and step == 1 else "unit of time"
            sentences.append(
                "From the initial state, numbers are chaotic: they never repeat, and a small difference grows with a "
                f"Lyapunov exponent of +{figure(lyapunov, 2)} per {per}."
            )
        times = first + orbit.times * step
        skipped = [state in indices for state in model.states]
        warnings = trajectory_warnings(model, values, times, orbit.states, words, skipped)
        warnings += [f"After time {times[-1]:.5g} {orbit.failure}."] if orbit.failure else []
    return Dynamics(table, period, " ".join(sentences), warnings, lyapunov)


def trajectory_warnings(
    model: Definition, values: Mapping[str, float], times: Array, states: Array, words: list[str], skipped: list[bool]
) -> list[str]:
    warnings = []
    for name, column, word, skip in zip(model.states, states.T, words, skipped, strict=True):
        if not model.is_population or name in model.structure.flows:
            continue
        # A state that fills from zero is below one animal on its way up.
        is_low = (column < 1) & (np.maximum.accumulate(column) >= (1 if column[0] == 0 else 0))
        if column[0] > 0 and column.min() == 0:
            warnings.append(f"{word} dies out at time {times[column.argmin()]:.5g}.")
        elif is_low.any() and column.max() >= 1 and not skip and name in model.visible:
            warnings.append(
                f"Left to the equations, {word} falls below one animal at time {times[np.argmax(is_low)]:.5g} "
                f"(lowest {figure(column[is_low].min())}). "
                "A real population would be gone, so what follows is not to be believed."
            )
    node, condition = first_invalid(model, values, states)
    if condition:
        warnings.append(f"The model holds only while {condition}, which ends at time {times[node]:.5g}.")
    return warnings


def first_invalid(model: Definition, values: Mapping[str, float], states: Array) -> tuple[int, str]:
    """Return the first row of `[time, state]` that breaks a `valid_while` condition, and the condition."""
    named = {**values, **dict(zip(model.states, states.T, strict=True))}
    broken = [
        (int(np.argmax(failing)), text)
        for text, tree in model.structure.validity.items()
        if (failing := np.atleast_1d(evaluate(tree, named) < 0)).any()
    ]
    return min(broken, default=(len(states), ""))


def _coexistence(
    model: Definition, equilibria: list[Equilibrium], words: list[str], step: float, units: str
) -> list[str]:
    if model.structure.uses_time:
        return ["The equations change with time."]
    sentences, lagged = [], model.structure.lagged
    shown = [i for i, state in enumerate(model.states) if state not in lagged]
    for found in equilibria:
        if found.state.all():
            where = listed(f"{words[i]} = {figure(found.state[i], 4)}" for i in shown)
            # The directions in which a saddle attracts may be no more than the lags catching up.
            kind = "unstable" if lagged and found.stability == "saddle" else found.stability
            is_noun = kind.split()[-1] in ("node", "spiral", "centre", "saddle")
            article = "" if not is_noun else "an " if kind[0] == "u" else "a "
            cycles = f" Small swings last {figure(found.period * step)}{units}." if found.period else ""
            meaning = _MEANINGS.get(kind, "numbers move away from it")
            sentences.append(f"The equilibrium at {where} is {article}{kind}: {meaning}.{cycles}")
    everyone = "with every species present" if model.is_population else "with every state above zero"
    return sentences or [f"There is no isolated equilibrium {everyone if shown[1:] else 'above zero'}."]


def _horizon(model: Definition, inputs: Array, initial: Array, equilibria: list[Equilibrium]) -> float:
    if model.kind == "map":
        return 1000
    if periods := [found.period for found in equilibria if found.period]:
        return 60 * max(periods)
    speed = np.nan_to_num(np.abs(equations_at(model, inputs[:, None], initial[:, None])[1][0].diagonal())).max()
    return 50 / speed if speed > 0 else 1.0
