"""The log-likelihood of the counts, for many parameter sets at once."""

from typing import NamedTuple

import numpy as np

from calib._types import Array
from calib.design.space import Space
from calib.design.surveys import Counts
from calib.engine.layout import CONSTRAINT, NO_VARIANCE, OK, UNDEFINED
from calib.engine.run import Accuracy, Engine, Values
from calib.engine.schedule import Schedule
from calib.models.definition import Definition
from calib.models.structure import initial_name, noise_name
from calib.models.syntax import evaluate
from calib.noise.families import FAMILIES, Lognormal

_CHUNK = 60_000  # counts times sets: small enough to stay in the processor's cache


class Terms(NamedTuple):
    """-2 log-likelihood is the sum over counts of `residual^2 + spread`, plus the family's constant."""

    residual: Array  # [count, set]
    spread: Array
    status: Array  # [set]
    log_likelihood: Array  # [set]; -inf where the status is not OK


class Likelihood:
    def __init__(self, model: Definition, schedule: Schedule, counts: Counts, space: Space, family: str) -> None:
        self.model, self.schedule, self.space = model, schedule, space
        self.family = FAMILIES[family](counts)
        self.filtering = any(parameter.role == "process" for parameter in space.all)
        self.engine = Engine(model, schedule, filtering=self.filtering)
        self.chunk = max(32, _CHUNK // len(counts) // 32 * 32)

        # A noise term that the error model lacks reads the row of zeros that `unpack` appends.
        def rows(names: list[str]) -> Array:
            return np.array([space.row.get(name, len(space.all)) for name in names], dtype=int)

        self._inputs = rows([parameter.name for parameter in space.all if parameter.role in ("model", "effect")])
        self._initial = rows([initial_name(state) for state in model.states])
        self._process = rows([noise_name("proc", state) for state in model.states if self.filtering])
        self._observation = rows([noise_name("obs", name) for name in model.countable])

    def unpack(self, values: Array) -> Values:
        padded = np.zeros((len(values) + 1, values.shape[1]))
        padded[:-1] = values
        process, observation = padded[self._process] ** 2, padded[self._observation] ** 2
        return Values(padded[self._inputs], padded[self._initial], process, observation)

    def terms(self, values: Array, accuracy: Accuracy) -> Terms:
        """`values` is `[parameter, set]`, in natural units."""
        with np.errstate(all="ignore"):
            unpacked = self.unpack(values)
            outcome = self.engine.run(unpacked, accuracy, status=self._broken_constraints(values))
            if self.filtering:
                assert isinstance(self.family, Lognormal)
                sigma = np.sqrt(outcome.variance)
                residual, spread = self.family.log_terms(outcome.expected, sigma)
            else:
                sigma = np.sqrt(unpacked.observation_variance)[self.schedule.targets]
                residual, spread = self.family.terms(outcome.expected, sigma)
            total = -0.5 * (np.einsum("cs,cs->s", residual, residual) + spread.sum(axis=0) + self.family.constant)
        status, failed = outcome.status, ~np.isfinite(total)
        if failed.any():
            noiseless = (sigma == 0).any(axis=0) & self.family.has_noise
            status = np.where(failed & (status == OK), np.where(noiseless, NO_VARIANCE, UNDEFINED), status)
            total[failed] = -np.inf
        return Terms(residual, spread, status, total)

    def __call__(self, values: Array, accuracy: Accuracy) -> Array:
        firsts = range(0, max(values.shape[1], 1), self.chunk)
        return np.concatenate([self.terms(values[:, i : i + self.chunk], accuracy).log_likelihood for i in firsts])

    def at(self, points: Array, accuracy: Accuracy) -> Array:
        """The log-likelihood at the search's coordinates."""
        return self(self.space.values(points), accuracy)

    def _broken_constraints(self, values: Array) -> Array | None:
        constraints = self.model.structure.constraints.values()
        if not constraints:
            return None
        named = dict(zip(self.space.row, values, strict=True))
        met = np.all([np.broadcast_to(evaluate(tree, named) > 0, values.shape[1]) for tree in constraints], axis=0)
        return np.where(met, OK, CONSTRAINT)
