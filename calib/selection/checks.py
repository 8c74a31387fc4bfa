"""Which fits of a ranking are checked unasked. No check changes a row."""

from dataclasses import replace

import numpy as np

from calib.design.build import variant
from calib.errors import CalibError
from calib.fitting.result import FitResult
from calib.fitting.search import Search
from calib.noise.tails import NORMAL, STUDENT
from calib.runtime.progress import stage
from calib.selection.likelihood_check import LIKELIHOOD_CHECK, likelihood_checked
from calib.selection.ranking import Ranking
from calib.selection.tails_check import TAILS_CHECK, TailsCheck, compare_refits, heavy_tailed_counts
from calib.uncertainty.intervals import profiled


def checked(ranking: Ranking) -> Ranking:
    return tails_checked(likelihoods_checked(ranking))


@stage("Checking the likelihoods")
def likelihoods_checked(ranking: Ranking) -> Ranking:
    """Check the likelihoods of the leading fits and the best null. Each takes less time than starting a worker."""
    rivals = [fit.aicc for fit in ranking.fits if fit.is_regular and fit.aicc is not None]
    chosen = dict.fromkeys([*ranking.leading, *ranking.nulls[:1]])
    waiting = [fit for fit in chosen if fit.is_regular and not fit.has(LIKELIHOOD_CHECK)]
    return ranking.replacing(likelihood_checked(fit, rivals) for fit in waiting)


@stage("Checking the tails")
def tails_checked(ranking: Ranking) -> Ranking:
    """Check whether the winner rests on normal noise, unless that has been done."""
    return ranking if ranking.has(TAILS_CHECK) else ranking.having(TAILS_CHECK, _tails_check(ranking))


def _tails_check(ranking: Ranking) -> TailsCheck | None:
    """Refit the leading fits, those nested in the winner and the null with Student-t noise, if the residuals ask."""
    if not ranking.leading or not _has_normal_noise(winner := ranking.leading[0]):
        return None
    design = winner.design
    kinds = {(fit.design.model, fit.design.error, fit.design.tails) for fit in ranking.fits}
    if (design.model, design.error, STUDENT) in kinds or not (outliers := heavy_tailed_counts(winner)):
        return None
    usable = list(filter(_has_normal_noise, ranking.fits))
    simpler = {fit.design.model: fit for fit in usable[::-1] if fit.design.model.name in design.model.spec.nests}
    chosen = dict.fromkeys([*ranking.leading, *simpler.values(), *[fit for fit in usable if ranking.is_null(fit)][:1]])
    search = Search(ranking.seed)
    refits = [(fit, _with_heavy_tails(search, fit), ranking.is_null(fit)) for fit in chosen if fit in usable]
    (_, refit, is_null), *others = refits
    if refit is None:
        return None
    first = (profiled(_as_named(winner)), likelihood_checked(profiled(_as_named(refit))), is_null)
    return compare_refits([first, *((fit, redone, null) for fit, redone, null in others if redone)], outliers)


def _as_named(fit: FitResult) -> FitResult:
    """The fit as if its error model had been named, so that its intervals show what the tails alone change."""
    if not (design := fit.design).allows_both_noises:
        return fit
    request = replace(design.request, options=design.request.options.but(error=[design.error.name]))
    return replace(fit, design=replace(design, request=request), analyses={})


def _has_normal_noise(fit: FitResult) -> bool:
    return fit.is_regular and fit.design.error.has_process_noise and fit.design.tails == NORMAL


def _with_heavy_tails(search: Search, fit: FitResult) -> FitResult | None:
    shared = [*fit.design.request.options.share, *STUDENT.parameters] if fit.design.is_joint else []
    try:
        design = variant(fit.design, tails=STUDENT, share=shared)
        refit = FitResult.at(design, search(design), fit.seed)
    except (CalibError, np.linalg.LinAlgError):
        return None
    return refit if refit.is_regular else None
