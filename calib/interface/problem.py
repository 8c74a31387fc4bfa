"""The residual builder: any model and census, in the forms that lmfit and emcee take."""

import keyword
from collections.abc import Mapping
from functools import cached_property
from typing import Any, TypeAlias

import lmfit
import numpy as np
from lmfit.parameter import valid_symbol_name

from calib.data.loading import Source
from calib.data.names import as_name
from calib.design.build import build, check_tails_are_used, noise_models, read_census
from calib.design.design import Request
from calib.design.overrides import at_site, split_site
from calib.engine.layout import OK, REASONS
from calib.engine.run import PRECISE
from calib.errors import InputError, unknown
from calib.fitting.search import Search
from calib.likelihood.evaluate import Likelihood, Terms
from calib.models.patterns import entry_for
from calib.models.registry import ModelLike, find_model
from calib.models.syntax import Node, substitute, written
from calib.options import Options
from calib.support.types import Array
from calib.uncertainty.log_posterior import LogPosterior

# Keeps the root of a log variance real: the smallest that the floors allow is log(1e-12), or -27.6.
_FAILED_RESIDUAL = 1e8
_UNDER_THE_ROOT = 30.0

Values: TypeAlias = lmfit.Parameters | Mapping[str, float]


class Problem:
    """One model, one census and one error model. The options are those of `calib.fit`.

    Minimising the squares of `residuals` gives the maximum-likelihood fit. lmfit's own `stderr`, `aic` and `bic` are
    wrong for these residuals: take them from `calib.fit`.
    """

    def __init__(self, census: Source, model: ModelLike, *, error: str = "observation", **options: Any) -> None:
        checked = Options.checked({"error": error, **options})
        if len(checked.error) != 1 or len(checked.tails) > 1:
            raise InputError("a Problem has exactly one error model, and one kind of tails")
        found = find_model(model)
        ((kind, tails),) = noise_models(found, checked)
        check_tails_are_used(checked.tails, [tails])
        request = Request(read_census(census, checked, [found]), found, kind, checked, tails=tails)
        self._design = build(request)

    @property
    def names(self) -> list[str]:
        """The fitted quantities, in the order of `log_probability`'s coordinates."""
        return list(self._design.space.names)

    def parameters(self) -> lmfit.Parameters:
        """Every parameter in natural units, with its limits. The values are the `start` option's, else the best found.

        lmfit refuses Python's keywords as names, so `lambda` appears as `lambda_`, and `K[north]` as `K_north`.
        A tied parameter has its expression.
        """
        space, parameters = self._design.space, lmfit.Parameters()
        for parameter in space.all:
            name = self._lmfit_names[parameter.name]
            if parameter.fixed is not None:
                parameters.add(name, parameter.fixed, vary=False)
            elif parameter.is_free:
                given = at_site(self._design.request.options, parameter.site).start
                start = entry_for(split_site(parameter.name)[0], given)
                lower, upper = parameter.limits if parameter.logarithmic else parameter.bounds
                parameters.add(name, self._best[parameter.name] if start is None else start, min=lower, max=upper)
        renamed = {name: Node("name", value=own) for name, own in self._lmfit_names.items()}
        for row, tree in space.tied.items():
            expression = written(substitute(tree, renamed)).replace("^", "**")
            parameters.add(self._lmfit_names[space.all[row].name], expr=expression)
        return parameters

    def residuals(self, values: Values) -> Array:
        """The standardised residual of each count, then a term for each count's variance.

        Where the model fails every entry is 1e8, which turns an optimiser back. `failure` says why.
        """
        terms = self._terms(values)
        if terms.status[0] != OK:
            return np.full(2 * len(terms.residual), _FAILED_RESIDUAL)
        return np.concatenate([terms.residual[:, 0], np.sqrt(np.maximum(terms.spread[:, 0] + _UNDER_THE_ROOT, 0))])

    def log_likelihood(self, values: Values) -> float:
        """The log density of the counts, with every constant; -inf where the model fails."""
        return float(self._terms(values).log_likelihood[0])

    def failure(self, values: Values) -> str | None:
        """Why the model cannot be evaluated at these values, or None if it can."""
        return REASONS.get(int(self._terms(values).status[0]))

    def log_probability(self, coordinates: Array) -> float | Array:
        """The log posterior density, up to a constant, of one vector or of a (walkers, parameters) array."""
        densities = self._density(self._as_rows(coordinates))
        return float(densities[0]) if np.ndim(coordinates) == 1 else densities

    def to_unconstrained(self, values: Values | Array) -> Array:
        """Convert natural values, by name or in the order of `names`, to the coordinates of `log_probability`."""
        if isinstance(values, Mapping):
            values = self._vector(values)[self._design.space.free_rows]
        for parameter, column in zip(self._design.space.free, self._as_rows(values).T, strict=True):
            if not ((parameter.bounds[0] <= column) & (column <= parameter.bounds[1])).all():
                raise InputError(f"{parameter.name} must lie within {parameter.bounds[0]:g}:{parameter.bounds[1]:g}")
        return self._density.coordinates(self._as_rows(values)).reshape(np.shape(values))

    def to_natural(self, coordinates: Array) -> Array:
        """Convert coordinates to natural values, in the same shape and order."""
        return self._density.natural(self._as_rows(coordinates))[0].reshape(np.shape(coordinates))

    def __repr__(self) -> str:
        design, size = self._design, f"{self._design.n} counts, {len(self.names)} fitted"
        return f"<Problem {design.label}, {design.error.name} error: {size}>"

    @cached_property
    def _best(self) -> dict[str, float]:
        return self._design.space.named(Search(seed=0)(self._design).point)

    def __getstate__(self) -> dict[str, Any]:
        return {"_design": self._design}  # compiled code cannot be sent to another process

    @cached_property
    def _likelihood(self) -> Likelihood:
        return Likelihood(self._design)

    @cached_property
    def _lmfit_names(self) -> dict[str, str]:
        original = self._design.space.row
        names: dict[str, str] = {}
        for name in original:
            own = name if valid_symbol_name(name) and not keyword.iskeyword(name) else as_name(name)
            while (own != name and own in (*original, *names.values())) or keyword.iskeyword(own):
                own += "_"
            names[name] = own
        return names

    @cached_property
    def _density(self) -> LogPosterior:
        return LogPosterior(self._design)

    def _as_rows(self, array: Array) -> Array:
        rows = np.asarray(array, dtype=float)
        if rows.ndim == 0 or rows.shape[-1] != len(self.names):
            raise InputError(f"expected {len(self.names)} values in each row, for {', '.join(self.names)}")
        return rows.reshape(-1, len(self.names))

    def _terms(self, values: Values) -> Terms:
        return self._likelihood.terms(self._vector(values)[:, None], PRECISE)

    def _vector(self, values: Values) -> Array:
        space = self._design.space
        vector = []
        for parameter in space.all:
            value = values.get(parameter.name, values.get(self._lmfit_names[parameter.name], parameter.fixed))
            value = 0.0 if parameter.tie else value
            if value is None:
                stray = [name for name in values if name not in space.row]
                hint = f": {unknown('parameter', stray[0], space.row)}" if stray else ""
                raise InputError(f"no value is given for {parameter.name}{hint}")
            vector.append(float(value))
        return space.with_ties(np.array(vector).reshape(-1, 1))[:, 0]
