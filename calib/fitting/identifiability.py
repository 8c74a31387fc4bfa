"""The flat directions of the likelihood, in words."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from calib.design.design import connected
from calib.design.space import Parameter, Space
from calib.fitting.curvature import INVOLVED, Curvature
from calib.support.types import Array
from calib.support.wording import counted, listed


def describe_flat_directions(space: Space, point: Array, curvature: Curvature) -> list[str]:
    involved = np.flatnonzero(curvature.undetermined)
    if not len(involved):
        return []
    projection = (curvature.flat @ curvature.flat.T)[np.ix_(involved, involved)]
    is_linked = (np.abs(projection) > INVOLVED / 4) | np.eye(len(involved), dtype=bool)
    sentences, inert = [], []
    for members in sorted(sorted(own) for own, _ in connected([np.flatnonzero(row).tolist() for row in is_linked])):
        parameters = [space.free[i] for i in involved[members]]
        sizes, directions = np.linalg.eigh(projection[np.ix_(members, members)])
        determined = directions[:, sizes < 0.5].T
        if len(determined) == 0:  # one at a limit is already reported as such
            inert += [space.names[i] for i in involved[members] if not space.at_limit(point)[i]]
        elif len(determined) < len(members):
            sentences.append(_combinations(parameters, determined))
    if inert:
        sentences.append(f"The counts say nothing about {listed(inert)}: near this fit the likelihood does not change.")
    return sentences


def _combinations(parameters: Sequence[Parameter], determined: Array) -> str:
    products = [_product(parameters, row) for row in _echelon(determined)]
    verb = "is" if len(products) == 1 else "are"
    what = listed(products) if all(products) else f"{counted(len(products), 'combination')} of them"
    return f"The counts cannot separate {listed(p.name for p in parameters)}: only {what} {verb} determined."


def _echelon(rows: Array) -> Array:
    """The reduced row echelon form, in which each row is free of the others' leading parameters."""
    leading: list[int] = []
    for column in range(rows.shape[1]):
        if len(leading) < len(rows) and np.linalg.svd(rows[:, [*leading, column]])[1][-1] > 0.05:
            leading.append(column)
    return np.linalg.solve(rows[:, leading], rows) if len(leading) == len(rows) else rows


def _product(parameters: Sequence[Parameter], powers: Array) -> str:
    """The combination as a product such as "a*P0", or "" when it is no product of simple powers."""
    above: list[str] = []
    below: list[str] = []
    for parameter, power in zip(parameters, powers, strict=True):
        simple = Fraction(float(power)).limit_denominator(2)
        if abs(simple - power) > 0.005 or abs(simple) > 4 or (simple and not parameter.logarithmic):
            return ""
        if simple:
            text = parameter.name if abs(simple) == 1 else f"{parameter.name}^{float(abs(simple)):g}"
            (above if simple > 0 else below).append(text)
    divisor = "" if not below else f"/{below[0]}" if len(below) == 1 else f"/({'*'.join(below)})"
    return ("*".join(above) or "1") + divisor
