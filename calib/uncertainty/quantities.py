"""A model's named expressions as results."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from calib.design.design import Design
from calib.design.overrides import qualified, split_site
from calib.design.space import Parameter, Space
from calib.engine.program import Variables
from calib.fitting import starts
from calib.likelihood.evaluate import Likelihood
from calib.likelihood.site_program import parameter_values, scales_or_values
from calib.likelihood.summands import Penalty
from calib.models.syntax import Node, evaluate, names_in, substitute
from calib.support.types import Array

# A quantity is held by a penalty this much narrower than its standard error, which widens its interval by 0.05%.
_PENALTY_WIDTH = 0.03
_WIDEST_ERROR = 0.3  # in a logarithm
_REACH = 1e6
_KEEPING_SIGN = ("name", "number", "sum", "product", "inverse", "sqrt", "min", "max")


@dataclass(frozen=True)
class Quantity:
    """An expression of parameters alone."""

    name: str
    tree: Node  # in the design's names
    site: int  # the first site that it belongs to
    local: Node  # in that site's

    @property
    def key(self) -> str:
        """Its name among the profiles, which no parameter can have."""
        return f"={self.name}"

    def of(self, space: Space, values: Array) -> Array:
        return np.broadcast_to(evaluate(self.tree, space.by_name(values)), values.shape[1])


def quantities_of(design: Design) -> list[Quantity]:
    """Each site's expressions of parameters alone. One that rests on shared parameters alone is listed once."""
    found: dict[str, Quantity] = {}
    for name in design.model.spec.expressions:
        tree = design.model.structure.expressions[name]
        for number, site in enumerate(design.sites):
            names = {used: design.name_at(site, used) for used in names_in(tree)}
            if not names or any(used not in site.space.row or used in site.unused for used in names):
                continue
            places = {split_site(full)[1] for full in names.values()} - {None}
            own = site.qualified(name) if len(places) > 1 else qualified(name, next(iter(places), None))
            renamed = substitute(tree, {used: Node("name", value=full) for used, full in names.items()})
            found.setdefault(own, Quantity(own, renamed, number, tree))
    return list(found.values())


def is_positive(tree: Node, space: Space) -> bool:
    """Whether no values of the parameters can make the expression negative. A state is never negative."""
    if tree.op == "name":
        return tree.value not in space.row or space.all[space.row[tree.value]].logarithmic
    if tree.op in ("exp", "abs"):
        return True
    if tree.op == "sum" and all(arg.op == "number" or arg.value in space.row for arg in tree.args):
        return (
            sum(arg.value if arg.op == "number" else space.all[space.row[arg.value]].bounds[0] for arg in tree.args)
            >= 0
        )
    args = tree.args[:1] if tree.op == "power" else tree.args
    return tree.op in (*_KEEPING_SIGN, "power") and all(is_positive(arg, space) for arg in args)


class QuantityPenalty:
    """An objective with one more coordinate, tied to a quantity by a quadratic penalty, so their profiles agree."""

    def __init__(self, inner: Likelihood, tree: Node, point: Array, covariance: Array) -> None:
        self._space, self._tree = inner.space, tree
        value, k = float(self.value(point[None])[0]), len(point)
        self._logarithmic = is_positive(tree, inner.space) and value > 0
        ahead, behind = np.split(self.value(point + 1e-5 * np.vstack([np.eye(k), -np.eye(k)])), 2)
        gradient = (ahead - behind) / 2e-5
        error = float(np.sqrt(max(gradient @ covariance @ gradient, 0)))
        self._scale = value if self._logarithmic else max(abs(value), min(error, np.abs(gradient).max())) or 1.0
        self._width = _PENALTY_WIDTH * (min(error / self._scale, _WIDEST_ERROR) or _WIDEST_ERROR)
        bounds = (0.0 if self._logarithmic else -np.inf, np.inf)
        # The fit may have run far off, so the limits also reach around the quantity's natural size.
        usual = abs(float(self.value(starts.centre(inner.space)[None])[0]))
        low, high = sorted([self._scale, usual if 0 < usual < np.inf else self._scale])
        limits = (low / _REACH if self._logarithmic else -high * _REACH, high * _REACH)
        space = Space([*inner.space.all, Parameter("<quantity>", "model", self._scale, bounds, limits)])
        self.objective = inner.penalised(space, Penalty(1, self._penalty))

    def value(self, points: Array) -> Array:
        values = self._space.values(points[:, : len(self._space)])
        return np.broadcast_to(evaluate(self._tree, self._space.by_name(values)), len(points))

    def extended(self, point: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.append(point, self._coordinate(self.value(point[None])))

    def _coordinate(self, value: Any) -> Any:
        return np.log(value / self._scale) if self._logarithmic else value / self._scale

    def _penalty(self, coordinates: Variables) -> Variables:
        program, space = coordinates.program, self._space
        value = program.evaluate(
            self._tree, parameter_values(space, coordinates[:-1], program.shared(np.array(scales_or_values(space))))
        )
        return (self._coordinate(value) - coordinates[-1:]) / self._width
