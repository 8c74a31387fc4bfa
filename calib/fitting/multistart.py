"""One search's local optimisations, with basin hopping (Wales & Doye 1997, Journal of Physical Chemistry A 101)."""

from dataclasses import dataclass, replace

import numpy as np

from calib.design.design import Design
from calib.engine.run import Accuracy
from calib.fitting import starts
from calib.fitting.batch import Batch
from calib.fitting.degenerate_optima import aliased, degeneracies
from calib.fitting.levenberg_marquardt import LevenbergMarquardt
from calib.fitting.refit import OPTIMISING, ROUGH
from calib.likelihood.evaluate import Likelihood, likelihood_of
from calib.support.types import Array

SAME_OPTIMUM = 0.02
ENOUGH_HITS = 4
_PATIENT, _FEW_SCREENED, _FEW_RUNS = Accuracy(1e-6, 5000), 128, 8


@dataclass(frozen=True)
class Effort:
    screened: int = 1024
    runs: int = 48
    rounds: int = 4  # at most; the search ends once enough independent starts agree


class Multistart:
    def __init__(self, design: Design, effort: Effort) -> None:
        self.likelihood = likelihood_of(design)
        self.design, self.effort = design, effort
        self.rough, self.accuracy = ROUGH, OPTIMISING
        self.points, self.log_liks = np.zeros((0, len(design.space))), np.zeros(0)
        self.independent, self.degeneracy = np.zeros(0, bool), np.zeros(0, "U10")
        self.starts, self.stopped_early = 0, False
        self._distinct: list[int] | None = None

    def explore(self, guided: Array, boost: float, rng: np.random.Generator) -> None:
        design, number = self.design, int(self.effort.runs * boost)
        hypercube = starts.latin_hypercube(design, int(self.effort.screened * boost), rng)
        points, log_liks = starts.concentrate_noise(self.likelihood, hypercube, self.rough)
        if not np.isfinite(log_liks).any():
            (points, log_liks), number = self._screen_stiff(hypercube), min(number, _FEW_RUNS)
        # Half are the best screened. The rest are merely usable, because the best tend to share one dull basin.
        order = np.argsort(-log_liks, kind="stable")[: np.isfinite(log_liks).sum()]
        rest = order[number // 2 : max(number, len(order) // 2)]
        chosen = [*order[: number // 2], *rng.permutation(rest)[: number // 2]]
        self.starts += len(guided) + len(chosen)
        points = points[chosen]
        if not design.error.has_process_noise:
            points[number // 4 :] = self._fit_growing_windows(points[number // 4 :])
        self._successive_halving(points, guided, independent=True)

    def _fit_growing_windows(self, points: Array) -> Array:
        """The points refitted to ever more of the early counts, where a wrong period costs a cycle little."""
        counts, k = self.design.n, len(self.design.space)
        noise = self.design.space.mask("observation")
        shares = [share for share in (0.04, 0.08, 0.16, 0.3, 0.45, 0.7) if share * counts > 3 * k]
        if not shares:
            return points
        sites = map(self.design.site.first_part, shares)
        windows = Batch([Likelihood(replace(self.design, sites=(site,))) for site in sites])
        for number in range(len(shares)):
            owners = np.full(len(points), number)
            points = LevenbergMarquardt(windows, points, self.rough, noise, owners).run(4, 1e-2).points
        return starts.concentrate_noise(self.likelihood, points, self.rough)[0]

    def basin_hop(self, rng: np.random.Generator) -> None:
        for _ in range(3):
            leaders, before = self.distinct()[:2], self.best_log_lik
            number = max(2, self.effort.runs // 4)
            points = np.concatenate([*starts.perturbed(self.design.space, self.points[leaders], number, rng)])
            points, _ = starts.concentrate_noise(self.likelihood, points, self.rough)
            self._successive_halving(points, points[:0], independent=False)
            if self.best_log_lik < before + SAME_OPTIMUM:
                return

    def optimise_from(self, guided: Array) -> None:
        self.starts += len(guided)
        optimiser = LevenbergMarquardt(self.likelihood, guided, self.accuracy).run(60, 1e-4)
        self.record(optimiser.points, optimiser.log_liks, independent=True)

    @property
    def best_log_lik(self) -> float:
        return self.log_liks.item(self.distinct()[0])

    def hits(self) -> int:
        return int((self.independent & (np.abs(self.log_liks - self.best_log_lik) < SAME_OPTIMUM)).sum())

    def _screen_stiff(self, hypercube: Array) -> tuple[Array, Array]:
        """A smaller screen with a larger budget of steps, for a model that no start gets through on the usual one."""
        self.rough = self.accuracy = _PATIENT
        self.effort = replace(self.effort, screened=_FEW_SCREENED, runs=min(self.effort.runs, _FEW_RUNS))
        return starts.concentrate_noise(self.likelihood, hypercube[:_FEW_SCREENED], _PATIENT)

    def _successive_halving(self, points: Array, guided: Array, independent: bool) -> None:
        """Optimise and record the points: rough steps for all, more for the better half, accurate for the best."""
        likelihood = self.likelihood
        rough = LevenbergMarquardt(likelihood, points, self.rough)
        rough.run(8, 1e-2).keep_best(max(2, len(points) // 2))
        rough.run(10, 1e-2)
        leaders = np.argsort(-rough.log_liks, kind="stable")
        leaders = leaders[np.isfinite(rough.log_liks[leaders])]
        if (self.degeneracy != "").any():
            leaders = leaders[~aliased(likelihood, rough.points[leaders])]
        keep = max(min(ENOUGH_HITS, len(points) // 2), len(points) // 4, 2)
        optimiser = LevenbergMarquardt(likelihood, np.vstack([guided, rough.points[leaders[:keep]]]), self.accuracy)
        optimiser.run(12, 1e-4).keep_best(keep)
        optimiser.run(20, 1e-4).keep_best(max(2, keep // 2))
        self.record(optimiser.run(40, 1e-4).points, optimiser.log_liks, independent)

    def record(self, points: Array, log_liks: Array, independent: bool) -> None:
        ended = np.isfinite(log_liks)
        ends, self._distinct = points[ended], None
        self.points = np.concatenate([self.points, ends])
        self.log_liks = np.concatenate([self.log_liks, log_liks[ended]])
        self.independent = np.concatenate([self.independent, np.full(len(ends), independent)])
        self.degeneracy = np.concatenate([self.degeneracy, degeneracies(self.likelihood, ends)])

    def distinct(self) -> list[int]:
        """The index of one run for each optimum: the regular ones first, each kind best first."""
        if self._distinct is None:
            found: list[int] = []
            log_liks = self.log_liks.tolist()
            for i in np.lexsort((-self.log_liks, self.degeneracy != "")).tolist():
                if not found or abs(log_liks[i] - log_liks[found[-1]]) > SAME_OPTIMUM:
                    found.append(i)
            self._distinct = found
        return self._distinct
