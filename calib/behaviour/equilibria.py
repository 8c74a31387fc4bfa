"""Equilibria, by Newton's method on each set of species that may be present, and their stability."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from calib.behaviour.field import equations_at
from calib.models.definition import Definition
from calib.support.flags import STABLE
from calib.support.types import Array

_STARTS = 128
_MOST_STATES = 6  # beyond this only coexistence and extinction are searched, not the 2^n mixtures
_NEUTRAL = 1e-7  # a growth rate this small beside the largest eigenvalue counts as zero


@dataclass(frozen=True)
class Equilibrium:
    state: Array
    jacobian: Array
    is_map: bool

    @cached_property
    def eigenvalues(self) -> Array:
        """The Jacobian's eigenvalues, which for a map are the multipliers."""
        if not np.isfinite(self.jacobian).all():
            return np.full(len(self.state), np.nan, complex)
        return np.sort_complex(np.linalg.eigvals(self.jacobian))

    @cached_property
    def period(self) -> float | None:
        """The period of small oscillations, 2 pi / |Im| of the slowest-decaying pair; in steps for a map."""
        exponents = self._exponents
        # A negative multiplier shows as an oscillation only if nothing outlasts it.
        is_hidden = self.is_map & (self.eigenvalues.imag == 0) & (exponents.real < exponents.real.max())
        oscillating = exponents[(np.abs(exponents.imag) > self._tolerance) & ~is_hidden]
        return 2 * math.pi / abs(oscillating[oscillating.real.argmax()].imag) if len(oscillating) else None

    @property
    def stability(self) -> str:
        if np.isnan(self._exponents).any():
            return "undefined"
        growing, decaying = self._exponents.real > self._tolerance, self._exponents.real < -self._tolerance
        shape = "spiral" if self.period else "node"
        if len(self.state) == 1:
            shape = "with overshoot" if self.period else ""
        if decaying.all() or growing.all():
            return f"{'stable' if decaying.all() else 'unstable'} {shape}".strip()
        if growing.any():
            return "saddle" if decaying.any() else "unstable"
        neutral = self._exponents[~decaying]
        return "centre" if (np.abs(neutral.imag) > self._tolerance).all() else "borderline"

    @property
    def is_stable(self) -> bool:
        return self.stability in STABLE

    @cached_property
    def _exponents(self) -> Array:
        values = self.eigenvalues
        return np.log(np.where(values == 0, 1e-9, values)) if self.is_map else values

    @cached_property
    def _tolerance(self) -> float:
        return _NEUTRAL * float(np.abs(self._exponents).max())


def find_equilibria(model: Definition, inputs: Array, sizes: Array) -> list[Equilibrium]:
    """Return the isolated equilibria without negative states. `sizes` says roughly where to look first."""
    n, rng = len(sizes), np.random.default_rng(0)
    near = sizes[:, None] * np.exp(rng.normal(0, 2, (n, _STARTS)))
    guesses = np.hstack([near, 10 ** rng.uniform(-5, 10, (n, _STARTS))])
    # A lagged copy rests where its state does, and Newton's method keeps the two together once they are.
    origins = [model.states.index(model.structure.lagged.get(state, state)) for state in model.states]
    own, source = np.unique(origins, return_inverse=True)
    guesses, m = guesses[origins], len(own)
    faces = product([False, True], repeat=m) if m <= _MOST_STATES else [(False,) * m, (True,) * m]
    found: list[Array] = []
    for face in sorted(faces, key=sum):
        states = settle(model, inputs[:, None], guesses * np.array(face)[source, None])
        for state in sorted(states.T[np.isfinite(states).all(axis=0)], key=tuple):
            if not any(np.allclose(state, other, rtol=1e-6, atol=0) for other in found):
                found.append(state)
    return describe(model, inputs[:, None], np.reshape(found, (-1, n)).T)


def describe(model: Definition, inputs: Array, states: Array) -> list[Equilibrium]:
    jacobians = equations_at(model, inputs, states)[1]
    return [Equilibrium(*pair, model.kind == "map") for pair in zip(states.T, jacobians, strict=True)]


def settle(model: Definition, inputs: Array, guesses: Array) -> Array:
    """Return the equilibrium that Newton's method reaches from each guess, or NaN. A zero state stays zero."""
    (n, sets), states = guesses.shape, guesses.copy()
    inputs, identity = np.broadcast_to(inputs, (len(inputs), sets)), np.eye(n)
    result, active = np.full((n, sets), np.nan), np.arange(sets)
    with np.errstate(all="ignore"):
        for _ in range(60):
            y = states[:, active].T
            present = y > 0
            values, jacobian = equations_at(model, inputs[:, active], y.T)
            change = values.T - y if model.kind == "map" else values.T
            # Growth per head against log(state) stays well scaled, and cannot slide to the root at zero.
            slopes = (jacobian * y[:, None] - identity * values.T[:, None]) / y[..., None]
            slopes = np.where(present[:, None] & present[..., None], slopes, identity)
            weights = np.abs(slopes).max(axis=2, keepdims=True)
            solvable = np.abs(np.linalg.det(np.nan_to_num(slopes / weights, posinf=0, neginf=0))) > 1e-13
            if model.kind == "map":  # a change that is lost in the rounding of the state only looks like none
                solvable &= weights.min(axis=(1, 2)) > 1e-9
            system = np.where(solvable[:, None, None], slopes, identity)
            step = -np.linalg.solve(system, np.where(present, change / y, 0)[..., None])[..., 0]
            length = np.abs(step).max(axis=1)
            states[:, active] = (y * np.exp(np.clip(step, -1.5, 1.5))).T
            converged = solvable & (length < 1e-11)
            accepted = active[converged & (np.where(present, 0, change) == 0).all(axis=1)]
            result[:, accepted] = states[:, accepted]
            active = active[solvable & ~converged & np.isfinite(length)]
            if not len(active):
                break
    return result
