"""The profile searches of several fits of one kind, advanced together so that the engine gets full blocks."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from calib.design.space import PRESSED, at_limits
from calib.fitting import starts
from calib.fitting.batch import Batch, Derivatives, batch_of
from calib.fitting.degenerate_optima import can_degenerate, degeneracies
from calib.fitting.levenberg_marquardt import LevenbergMarquardt, ranks
from calib.fitting.multistart import SAME_OPTIMUM
from calib.fitting.refit import ROUGH
from calib.support.types import Array
from calib.uncertainty.profile_search import ProfileSearch
from calib.uncertainty.profiles import Profiler

_STEEP = 0.1  # the gain in log-likelihood for each e-fold past a limit


class ProfileBatch:
    """Runs the searches of profilers with the same accuracy, effort and seed. None depends on the others."""

    def __init__(self, profilers: Sequence[Profiler], objectives: Batch) -> None:
        self._profilers, self._first = profilers, profilers[0]
        self._batch, self._accuracy = objectives, self._first.optimum.accuracy
        is_delicate = self._first.likelihood.design.sites[0].is_harvested
        self._rough = self._accuracy if is_delicate else replace(self._accuracy, tolerance=1e-5)
        self._k = len(self._first.likelihood.space)
        self._can_degenerate = np.array([can_degenerate(one.likelihood.design) for one in profilers])

    def run(self) -> None:
        while True:
            while (searching := self._in_state("searching"))[0]:
                self._advance(*searching)
            if not (ended := self._in_state("ended"))[0]:
                break
            self._verify_ends(*ended)
        self._open_false_ends(*self._in_state("confirmed"))

    def _in_state(self, state: str) -> tuple[list[ProfileSearch], Array]:
        each = [profiler.in_state(state) for profiler in self._profilers]
        return [search for own in each for search in own], np.repeat(np.arange(len(each)), [len(own) for own in each])

    def _advance(self, searches: list[ProfileSearch], owners: Array) -> None:
        """Step each search from the better of two guesses: along the ridge, or with the other parameters unchanged."""
        values, towards, shares = map(np.array, zip(*(search.proposal() for search in searches), strict=True))
        inside, each = np.array([search.inside for search in searches]), np.arange(len(searches))
        guesses = np.stack([inside + shares[:, None] * (towards - inside), inside], axis=1)
        guesses[each, :, [search.column for search in searches]] = values[:, None]
        points = self._batch.clipped(guesses.reshape(2 * len(searches), -1), owners.repeat(2))
        log_liks = self._batch.log_liks(points, owners.repeat(2), self._accuracy)
        points = points[2 * each + log_liks.reshape(-1, 2).argmax(axis=1)]
        found = self._optimise(searches, owners, points, each, is_verifying=False)
        for search, (point, root) in zip(searches, found, strict=True):
            search.record(point, root)

    def _verify_ends(self, searches: list[ProfileSearch], owners: Array) -> None:
        """Try other starts at each end, and go on where any point met lies beyond it."""
        asking = [(profiler, ended) for profiler in self._profilers if (ended := profiler.in_state("ended"))]
        near = [own for profiler, ended in asking for own in profiler.other_starts(ended)]
        columns, ends = np.array([search.column for search in searches]), np.array([search.end for search in searches])
        screened = self._screened_starts(owners, columns, ends)
        points = np.concatenate([*near, screened.reshape(-1, screened.shape[2])])
        each = np.arange(len(searches))
        of_search = np.append(each.repeat([len(own) for own in near]), each.repeat(screened.shape[1]))
        points[np.arange(len(points)), columns[of_search]] = ends[of_search]
        self._optimise(searches, owners, self._batch.clipped(points, owners[of_search]), of_search, is_verifying=True)
        for search in searches:
            search.state = "confirmed"
        for profiler, _ in asking:
            profiler.resume()

    def _screened_starts(self, owners: Array, columns: Array, ends: Array) -> Array:
        """The best few points `[search, start, k]` of a global screen, with the search's parameter at its end."""
        first, each = self._first, np.arange(len(owners))
        if first.likelihood.parts:
            return np.zeros((len(owners), 0, len(first.space)))
        likelihoods, sample = self._screen
        points = np.pad(sample[owners], [(0, 0), (0, 0), (0, len(first.space) - self._k)])
        points[each, :, columns] = ends[:, None]
        own = points[..., : self._k]
        matched, log_liks = starts.concentrate_noise(
            likelihoods, own.reshape(-1, self._k), ROUGH, owners.repeat(first.screened)
        )
        own[:] = matched.reshape(own.shape)
        best = np.argsort(-log_liks.reshape(len(owners), -1), axis=1, kind="stable")[:, : first.n_restarts]
        return points[each[:, None], best]

    @cached_property
    def _screen(self) -> tuple[Batch, Array]:
        first, likelihoods = self._first, [profiler.likelihood for profiler in self._profilers]
        sample = starts.latin_hypercubes([one.design for one in likelihoods], first.screened, first.seed)
        return self._batch if first.objective is first.likelihood else batch_of(likelihoods), np.array(sample)

    def _open_false_ends(self, searches: list[ProfileSearch], owners: Array) -> None:
        """Open each end at which the likelihood falls only because another parameter has met its search limit."""
        if not searches:
            return
        ends, batch = np.array([search.path[-1][0] for search in searches]), self._batch
        for i in np.flatnonzero(at_limits(ends, batch.lower[owners], batch.upper[owners], PRESSED).any(axis=1)):
            search, space = searches[i], self._profilers[owners[i]].space
            artificial = np.array([np.not_equal(one.limits, one.bounds) for one in space.free])
            side = at_limits(ends[i], space.lower, space.upper, PRESSED)
            local = batch.derivatives(ends[None, i], owners[None, i], self._accuracy, central=True)
            gradient = _once_adjusted(local, (side == 0) & (np.arange(len(side)) != search.column))
            blocked = side * np.where(side > 0, artificial[:, 1], artificial[:, 0]) * gradient > _STEEP
            if blocked.any():
                search.state = "open"
                sides = at_limits(np.array([point for point, _ in search.path]), space.lower, space.upper, PRESSED)
                steps = zip(search.path, sides[:, blocked], strict=True)
                search.path = [step for step, own in steps if not (step[1] and own.any())]

    def _optimise(
        self, searches: list[ProfileSearch], owners: Array, points: Array, of_search: Array, is_verifying: bool
    ) -> list[tuple[Array, float]]:
        """Each search's best point and its root deviance, once the other parameters are optimised."""
        profilers, own = self._profilers, owners[of_search]
        held = np.arange(points.shape[1]) == np.array([search.column for search in searches])[of_search, None]
        maxima = np.array([one.maximum for one in profilers])[own]
        threshold = maxima + 0.01
        if is_verifying:
            threshold = maxima - np.array([search.target**2 / 2 for search in searches])[of_search]
            rough = LevenbergMarquardt(self._batch, points, self._rough, held, own).run(8, 1e-2)
            is_back_at_the_end = np.abs(rough.log_liks - threshold) < SAME_OPTIMUM / 2
            points, held = rough.points, held | (is_back_at_the_end | ~(rough.log_liks > threshold - 3))[:, None]
        optimiser = LevenbergMarquardt(self._batch, points, self._accuracy, held, own).run(40, 3e-4)
        points, log_liks = optimiser.points, optimiser.log_liks
        to_check = (log_liks > threshold) & self._can_degenerate[own]
        for owner in np.unique(own[to_check]):
            rows = np.flatnonzero(to_check & (own == owner))
            log_liks[rows[degeneracies(profilers[owner].likelihood, points[rows, : self._k]) != ""]] = -np.inf
        if (higher := log_liks > maxima + 0.01).any():
            for row in np.flatnonzero(higher & (ranks(log_liks, own) == 0)):
                profilers[own[row]].better = points[row]
        best = np.flatnonzero(ranks(log_liks, of_search) == 0)
        best, found = best[np.argsort(of_search[best])], []
        for owner, point, log_lik in zip(owners.tolist(), points[best], log_liks[best].tolist(), strict=True):
            found.append((point, profilers[owner].root_deviance(log_lik)))
            profilers[owner].visited.append(found[-1])
        return found


def _once_adjusted(local: Derivatives, free: Array) -> Array:
    """The gradient after the free coordinates' last step. In a narrow valley, that changes it greatly."""
    gradient, information = local.gradient[0], local.information[0]
    step = np.linalg.solve(information[np.ix_(free, free)] + 1e-3 * np.eye(free.sum()), gradient[free])
    return gradient - information[:, free] @ step
