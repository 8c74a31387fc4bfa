"""Solving a scenario for its unknown number, by bisection on the risk. Every trial has the same random numbers."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from calib.errors import FitError, InputError
from calib.prediction.scenario_paths import ScenarioPaths
from calib.prediction.scenarios import Scenario
from calib.runtime.progress import stage

_SMALLEST, _LARGEST = 1e-15, 1e15
_CLEAR = 6.0  # standard errors from the risk, beyond which a trial needs no more paths
_MORE_FAILURES = 0.01  # a path that fails is below no threshold, so a value that makes many fail is not taken for safe
_FEWEST_HITS = 20

Answer = Literal["largest", "smallest", "none", "any"]


@dataclass(frozen=True)
class Solution:
    """`value` is the largest number within the risk, or the smallest where more is safer. Or none is, or any."""

    answer: Answer
    value: float | None
    asked: Scenario
    shown: Scenario  # at that value, or at the end of the search


@stage("Solving for the risk")
def solve(
    scenario: Scenario, risk: float, names: Sequence[str], start: Callable[[Scenario], ScenarioPaths], more: list[int]
) -> Solution:
    """Find, to three digits, where the highest risk among the named series crosses `risk`.

    `start` draws a scenario's first paths, and `more` are the sizes of the further batches.
    """
    at_zero = start(scenario.with_unknown(0.0))
    if not any(batch.is_ruled for batch in at_zero.first.values()):
        raise InputError(f"{scenario.name} first acts at the forecast's end or later, so forecast further ahead")
    if (paths := at_zero.paths + sum(more)) * risk < _FEWEST_HITS:
        raise InputError(
            f"a risk of {risk:g} is too small to find with the {paths:,} paths that this forecast can have"
        )

    def is_within(run: ScenarioPaths) -> bool:
        for batch in more:
            if abs(run.highest_risk(names)[1] - risk) > _CLEAR * math.sqrt(risk * (1 - risk) / run.paths):
                break
            run.extend(batch)
        is_sound = run.share_failed(names) <= at_zero.share_failed(names) + _MORE_FAILURES
        return is_sound and run.highest_risk(names)[1] <= risk

    def is_safe(value: float) -> bool:
        try:
            return is_within(start(scenario.with_unknown(value)))
        except FitError:
            return False

    zero_is_safe = is_within(at_zero)
    low, high = _boundary(lambda value: is_safe(value) == zero_is_safe)
    if math.isfinite(high):
        value = low if zero_is_safe else high
        return Solution(
            "largest" if zero_is_safe else "smallest", value, scenario, scenario.with_unknown(value, " (solved)")
        )
    if zero_is_safe:
        return Solution("any", math.inf, scenario, scenario.with_unknown(low, " (the most tried)"))
    return Solution("none", None, scenario, scenario.with_unknown(0.0, " (the least possible)"))


def _boundary(is_as_at_zero: Callable[[float], bool]) -> tuple[float, float]:
    """The last number of three digits for which the test holds, and the next, which is infinite if it always holds."""
    low, high, trial = 0.0, math.inf, 1.0
    while low < trial < high and _SMALLEST <= trial <= _LARGEST:
        low, high = (trial, high) if is_as_at_zero(trial) else (low, trial)
        trial = 10 * low if math.isinf(high) else math.sqrt(low * high) if low else high / 10
        trial = float(f"{trial:.3g}")
    return low, high
