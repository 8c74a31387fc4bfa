"""Sequential Monte Carlo p-values (Besag and Clifford 1991, Biometrika 78), with early stops for a clear "yes".

Outcomes are ordered by stage (Tsiatis, Rosner and Mehta 1984, Biometrics 40): an earlier "yes" is the stronger. The
p-value is the exact chance under the null of an outcome at least as strong, so it keeps its rate at every level.
"""

from collections.abc import Iterable, Mapping
from fractions import Fraction
from math import comb
from typing import NamedTuple

ENOUGH = 10  # replicates that are as large, which end the test
# After so many replicates, the most that may be as large for a "yes". All 199 would then agree nine times in ten.
CLEAR = {39: 0, 79: 1, 119: 3, 159: 5}


class SequentialResult(NamedTuple):
    p_value: float
    made: int
    as_large: int
    is_bound: bool  # whether it stopped at a "yes", so that more replicates might give a smaller p-value


def sequential_p_value(are_as_large: Iterable[bool], clear: Mapping[int, int]) -> SequentialResult:
    """Read whether each replicate's statistic is as large as the real one, until the test ends."""
    made = as_large = 0
    for is_as_large in are_as_large:
        made, as_large = made + 1, as_large + is_as_large
        if as_large == ENOUGH:
            return SequentialResult(_chance(made - 1, as_large - 1, clear), made, as_large, False)
        if as_large <= clear.get(made, -1):
            return SequentialResult(_chance(made, as_large, clear), made, as_large, True)
    return SequentialResult(_chance(made, as_large, clear), made, as_large, False)


def _chance(made: int, most: int, clear: Mapping[int, int]) -> float:
    """The chance of an earlier "yes", or else of at most so many as large among those made.

    Under the null, the number as large among m replicates is uniform on 0..m, and they fall in any order.
    """
    orders, chance = [1] + [0] * ENOUGH, Fraction(0)  # in which each number can fall without ending the test
    for m in range(made + 1):
        ending = most if m == made else clear.get(m, -1)
        chance += sum(Fraction(orders[s], comb(m, s) * (m + 1)) for s in range(min(ending, m) + 1))
        orders[: ending + 1] = [0] * (ending + 1)
        orders = [own + fewer for own, fewer in zip(orders, [0, *orders], strict=False)]
    return float(chance)
