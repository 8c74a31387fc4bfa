"""The profile-likelihood intervals of one fit (see Venzon & Moolgavkar 1988, Applied Statistics 37)."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from calib.fitting import starts
from calib.fitting.optimum import Optimum
from calib.likelihood.evaluate import Likelihood
from calib.support.types import Array
from calib.uncertainty.profile_search import PRECISION, STRIDE, ProfileSearch

_LONGEST = 2.5  # in a logarithm
_DIP = 0.05  # in standard deviations
# The perturbed starts, restarts and screened points that verify each end. Fewer where the fit's search stopped early.
_EFFORTS = {False: (4, 3, 64), True: (1, 1, 16)}


@dataclass(frozen=True)
class Profile:
    """A profile and its interval, in natural units. An open end is None, and one that could not be computed NaN."""

    lower: float | None
    upper: float | None
    values: Array
    drops: Array  # of the log-likelihood, at each value
    cutoffs: tuple[float, float]  # the drops that end the interval below and above
    farthest: tuple[tuple[Array, float], ...]  # inside each end: a point, and its log-likelihood
    gaps: tuple[tuple[float, float], ...] = ()  # the stretches between the ends that the counts rule out

    @property
    def ranges(self) -> list[list[float | None]]:
        """The interval's separate pieces."""
        edges = [self.lower, *(edge for gap in self.gaps for edge in gap), self.upper]
        return [edges[i : i + 2] for i in range(0, len(edges), 2)]


class BetterOptimum(Exception):
    def __init__(self, point: Array) -> None:
        self.point = point


class Profiler:
    """One fit's searches, for the coordinates whose cut-offs are in `drops`. `ProfileBatch` runs them.

    `objective` is `likelihood`, perhaps penalised. `attained` gives the value reached where a coordinate is a target.
    """

    def __init__(
        self,
        objective: Likelihood,
        likelihood: Likelihood,
        optimum: Optimum,
        information: Array,
        drops: Mapping[int, tuple[float, float]],
        seed: int,
        maximum: float,
        attained: Callable[[Array], Array] | None = None,
    ) -> None:
        self.objective, self.likelihood, self.optimum, self.space = objective, likelihood, optimum, objective.space
        self.seed, self.rng = seed, np.random.default_rng(seed)
        self._attained, self._k = attained, len(likelihood.space)
        self.n_perturbed, self.n_restarts, self.screened = _EFFORTS[optimum.stopped_early]
        self.maximum = maximum
        self.visited = [(point, self.root_deviance(log_lik)) for point, log_lik in optimum.rivals]
        self.better: Array | None = None  # an optimum that it has met, which ends the searches
        sizes, axes = np.linalg.eigh(information)
        covariance = axes / (np.maximum(sizes, 0) + 1) @ axes.T
        self.searches = []
        for column, own in drops.items():
            stride = STRIDE * math.sqrt(covariance[column, column])
            along = covariance[column] / covariance[column, column]
            limits = self.space.lower.item(column), self.space.upper.item(column)
            longest = _LONGEST if self.space.logarithmic[column] else math.inf
            for direction, limit, drop in zip((-1, 1), limits, own, strict=True):
                search = ProfileSearch(column, direction, math.sqrt(2 * drop), limit, stride, longest, optimum.point, 0)
                search.previous = optimum.point - direction * along
                self.searches.append(search)

    def profiles(self) -> dict[int, Profile]:
        """Each coordinate's profile, once the searches have run. Raises `BetterOptimum` if they met one."""
        if self.better is not None:
            raise BetterOptimum(self.better[: self._k])
        outward = [search for search in self.searches if not search.is_back]
        return {down.column: self._result(down, up) for down, up in zip(outward[::2], outward[1::2], strict=True)}

    def in_state(self, state: str) -> list[ProfileSearch]:
        return [search for search in self.searches if search.state == state] if self.better is None else []

    def other_starts(self, ended: Sequence[ProfileSearch]) -> Array:
        """Starts `[search, start, k]` from which to look for a ridge other than the one that each search followed."""
        # At the open ends of other searches lie the simpler models, whose ridges no perturbation reaches.
        opened = [search for search in self.in_state("open") if not search.is_back]
        far = [search.inside for search in opened if not self.space.free[search.column].is_noise]
        known = np.array([*far[:4], *(point for point, _ in self.optimum.rivals[:3])]).reshape(1, -1, len(self.space))
        nearby = starts.perturbed(self.space, np.array([one.inside for one in ended]), self.n_perturbed, self.rng)
        return np.concatenate([nearby, known.repeat(len(ended), axis=0)], axis=1)

    def resume(self) -> None:
        """Resume each confirmed search whose end falls short of a point that was met inside the interval."""
        if not (confirmed := self.in_state("confirmed")):
            return
        points, roots = (np.array(part) for part in zip(*self.visited, strict=True))
        for search in confirmed:
            values = points[:, search.column]
            is_inside = (roots < search.target - 5 * PRECISION) & (search.direction * (search.limit - values) >= 0)
            if search.is_back:
                is_inside &= np.abs(search.limit - values) > 1e-9
            reach = np.where(is_inside, search.direction * (values - search.end), -1)
            if reach[best := int(reach.argmax())] > 1e-9 and not self._attained:
                self.searches.append(search.back_from(*self.visited[best]))
            if reach[best] >= 0:
                search.resume_from(*self.visited[best])

    def root_deviance(self, log_lik: float) -> float:
        return math.sqrt(2 * max(self.maximum - log_lik, 0))

    def _result(self, down: ProfileSearch, up: ProfileSearch) -> Profile:
        column = down.column
        back = [one for one in self.in_state("confirmed") if one.is_back and one.column == column]
        # A gap ends where a search once ended. If the likelihood barely dips there, it is no more than rounding.
        back = [search for search in back if max(root for _, root in search.path) > search.target + _DIP]
        steps = [step for search in (down, up, *back) for step in search.path]
        path = np.array(sorted({(point.item(column), root) for point, root in steps if math.isfinite(root)}))
        parameter = self.space.free[column]

        def natural(coordinate: Array | float) -> Array:
            return (np.exp(coordinate) if parameter.logarithmic else np.asarray(coordinate)) * parameter.scale

        def end(search: ProfileSearch) -> float | None:
            if search.state == "failed":
                return math.nan
            if search.state == "open" or search.end is None:
                return None
            return float(self._attained(search.path[-1][0][None])[0] if self._attained else natural(search.end))

        edges = sorted(sorted(natural(np.array([search.end, search.limit])).tolist()) for search in back)
        gaps = tuple((low, high) for low, high in edges)
        cutoffs = (down.target**2 / 2, up.target**2 / 2)
        farthest = tuple((search.inside, self.maximum - search.inside_root**2 / 2) for search in (down, up))
        return Profile(end(down), end(up), natural(path[:, 0]), path[:, 1] ** 2 / 2, cutoffs, farthest, gaps)
