"""A parametric bootstrap test against "no change" (Dennis and Taper 1994, Ecological Monographs 64).

The whole selection is repeated on censuses simulated from a random walk, until `sequential_test` ends it. The real
census is put through the same short search, so that a missed optimum costs power and never the error rate.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from calib.design.build import build
from calib.design.design import Design
from calib.design.with_data import SeriesKey, WithData
from calib.errors import CalibError, FitError, InputError
from calib.fitting.reml import reml_optimum
from calib.fitting.result import Key, corrected_aic
from calib.fitting.search import Search
from calib.likelihood.evaluate import Likelihood
from calib.options import REPLICATES
from calib.prediction.replicates import replicates
from calib.runtime.progress import Stage, stage
from calib.runtime.workers import Workers
from calib.selection.candidates import Group
from calib.selection.null import drifting, is_exponential_growth, is_walk, null_requests
from calib.selection.sequential_test import CLEAR, sequential_p_value
from calib.selection.successive_halving import best_by_aicc, has_aicc
from calib.support.notices import Notice
from calib.support.types import Array
from calib.support.wording import LEVEL

_TREND_REPLICATES = 99  # replicates at most: that test only qualifies the first
_BATCH = 20

Values = dict[SeriesKey, Array]


class _Lead(NamedTuple):
    lead: float
    best: str
    aicc: float
    null: str


@dataclass(frozen=True)
class NoChangeTest:
    """A test against "no change", whose statistic `lead` is the best random walk's AICc less the best model's.

    `as_large` of the `replicates`, censuses simulated from a walk, gave such a lead. Where it `rejects`, at p <= 0.05,
    `against_trend` is the same test against a walk with a steady drift, unless every model is such a walk.
    """

    lead: float
    p_value: float
    replicates: int
    as_large: int
    best: str  # the model that leads, with its error model
    aicc: float  # of that model, as far as the test's short search took it
    null: str
    against_trend: NoChangeTest | None = None
    is_bound: bool = False  # whether it stopped early, so that more replicates might give a smaller p-value
    rejects: bool = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "rejects", bool(self.p_value <= LEVEL and self.lead > 0))

    @property
    def notices(self) -> tuple[Notice, ...]:
        return ()


NO_CHANGE: Key[NoChangeTest] = Key("no change")


def rivals_of_no_change(groups: Sequence[Group]) -> list[Group]:
    """The designs that are no random walk and have an AICc, in their groups."""
    found = (tuple(one for one in group if has_aicc(one) and not is_walk(one)) for group in groups)
    return [group for group in found if group]


@stage("Preparing the test")
def tested(groups: Sequence[Group], most: int | None, seed: int, workers: Workers) -> NoChangeTest:
    """Test the best design's lead. With no `most`, stop as soon as the answer is clear.

    Raises `InputError` if there is nothing to test, and `FitError` if it fails.
    """
    if not (rivals := rivals_of_no_change(groups)):
        raise InputError("there is no model to set against “no change”: each is a random walk, or has too few counts")
    designs = [design for group in rivals for design in group]
    requests = [*null_requests(designs), *null_requests(designs, counting_error=True)]
    walks = {}
    for request in requests:
        with suppress(InputError):
            walk = build(request, among_others=True)
            walks[walk.key] = walk
    clear, most = ({}, most) if most else (CLEAR, REPLICATES)
    found = _bootstrap("“no change”", list(walks.values()), rivals, most, clear, seed, workers)
    richer = [group for group in rivals if group[0].model.states and not is_exponential_growth(group[0])]
    if not (found.rejects and richer):
        return found
    drifts = [build(drifting(walk), among_others=True) for walk in walks.values()]
    return replace(
        found, against_trend=_bootstrap("a trend", drifts, richer, min(most, _TREND_REPLICATES), clear, seed, workers)
    )


def _bootstrap(
    against: str,
    nulls: list[Design],
    rivals: Sequence[Group],
    most: int,
    clear: Mapping[int, int],
    seed: int,
    workers: Workers,
) -> NoChangeTest:
    surveys = [(site, one) for group in rivals for design in group for site in design.sites for one in site.surveys]
    real = {(site.name, one.column): one.values for site, one in surveys}
    whole = {one.column for _, one in surveys if one.family.whole_numbers}
    simulated = islice(replicates(*_generating_null(nulls, seed), seed, whole), most)
    work = partial(_leads, [(null,) for null in nulls], rivals)
    with stage(f"Testing against {against}", most) as progress:
        leads = _sequential_leads(work, real, simulated, progress, workers)
        lead, best, aicc, null = next(leads)
        if not np.isfinite(lead):
            raise FitError("no model, or no random walk, has a regular fit with an AICc")
        # One whose walk could not be fitted counts against the models.
        tally = sequential_p_value((not theirs.lead < lead for theirs in leads), clear)
    if not tally.made:
        raise FitError("the censuses simulated from a random walk could not be fitted")
    return NoChangeTest(lead, tally.p_value, tally.made, tally.as_large, best, aicc, null, is_bound=tally.is_bound)


def _generating_null(nulls: Sequence[Design], seed: int) -> tuple[Design, Array]:
    """The walk to simulate, at its REML estimates: the best with both kinds of noise, as one is often too little."""
    search, found = Search(seed), []
    for null in [null for null in nulls if null.error.has_counting_error] or nulls:
        with suppress(CalibError):
            optimum = search(null)
            score = corrected_aic(optimum.log_likelihood, len(null.space), null.n)
            found.append((np.inf if score is None else score, null, optimum.point))
    if not found:
        raise FitError("no random walk could be fitted")
    _, null, point = min(found, key=lambda one: one[0])
    return null, reml_optimum(Likelihood(null), point)


def _sequential_leads(
    leads: Callable[[list[Values]], list[_Lead]],
    real: Values,
    simulated: Iterator[Values],
    progress: Stage,
    workers: Workers,
) -> Iterator[_Lead]:
    """The real census's lead, then the others', each worked out only shortly before it is wanted."""
    bundle = [real, *islice(simulated, _BATCH - 1)]
    while bundle:
        more = (list(islice(simulated, _BATCH)) for _ in range(workers.at_once - 1))
        bundles = [bundle, *filter(None, more)]
        for own in workers.map(leads, bundles, "Fitting"):
            yield from own
            progress.done += len(own)
        bundle = list(islice(simulated, _BATCH))


def _leads(nulls: Sequence[Group], rivals: Sequence[Group], censuses: list[Values]) -> list[_Lead]:
    datasets = [WithData(values) for values in censuses]
    with np.errstate(all="ignore"):
        pairs = zip(best_by_aicc(nulls, datasets, patience=5), best_by_aicc(rivals, datasets), strict=True)
    return [_Lead(walks - models, _title(best), models, _title(null)) for (walks, null), (models, best) in pairs]


def _title(design: Design | None) -> str:
    return f"{design.label} under {design.error.name} error" if design else ""
