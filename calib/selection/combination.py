"""The combined forecast of a ranking, and its hindcast: a mixture of the leading fits and the baseline forecasts."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from calib.design.design import Design
from calib.design.steps import whole_step
from calib.errors import FitError
from calib.fitting.result import FitResult, Key
from calib.prediction.baselines import BaselineForecast
from calib.prediction.forecast import FORECAST, mixture_forecast
from calib.prediction.hindcast import HINDCAST, Hindcast, at_medians, prediction_keys, scored
from calib.prediction.members import PATHS, BaselineMember, FittedMember, Member, no_draws
from calib.prediction.quantiles import GRID, mixture_quantiles
from calib.prediction.request import ForecastRequest
from calib.prediction.risk import named_thresholds, read_thresholds
from calib.prediction.rolling_origin import Predictions, RollingOrigin, complete_times, counts_soon_after
from calib.prediction.scenarios import Scenario
from calib.prediction.weights import ORIGINS, member_weights, scored_counts
from calib.runtime.progress import stage
from calib.runtime.workers import Workers
from calib.selection.ranking import Ranking, near_the_best
from calib.support.notices import Notice
from calib.support.types import Array
from calib.support.wording import BASELINES, listed
from calib.uncertainty.model_fits import basis_of
from calib.uncertainty.sampling.posterior import POSTERIOR, check_size
from calib.uncertainty.sampling.sequential import SequentialMonteCarlo

_FEWEST_TIMES = 7  # with counts, at the first origin
_SWEEPS, _SWEEPS_FOR_RISK = 8, 60
_PATHS_TO_WEIGH = 800
_NEGLIGIBLE = 0.005  # of the weight


@dataclass(frozen=True)
class _PastPredictions:
    predictions: Predictions
    notices: tuple[Notice, ...] = ()


class _Component(NamedTuple):
    member: Member
    series: set[str]  # all that it can forecast
    predictions: Predictions


_PAST_PREDICTIONS: Key[_PastPredictions] = Key("rolling origin")
COMBINED_HINDCAST: Key[Hindcast] = Key("combined hindcast")


@stage("Forecasting")
def combined_forecast(ranking: Ranking, request: ForecastRequest, workers: Workers, seed: int) -> Ranking:
    """The ranking with its forecast: for each series, a weighted mixture of the leading fits and the baselines."""
    request.check([fit.design for fit in (*ranking.requested, ranking.best)])
    fits, reference = _eligible_fits(ranking, request), (ranking.leading or ranking.fits)[0].design
    interval = _common_interval([fit.design for fit in fits] or [reference])
    fits = [fit for fit in fits if fit.design.model.kind != "map" or fit.design.sites[0].interval == interval]
    thresholds = read_thresholds([reference, *(fit.design for fit in fits)], request.threshold)
    sites, notices = request.sites_of(reference)
    horizons, origins = request.horizons(sites, interval), _recent_origins(reference, np.inf)
    ranking = ranking.applying(partial(_with_past_predictions, origins), fits if origins else [], workers, "Weighing")

    def member_of(fit: FitResult) -> FittedMember:
        return FittedMember(basis_of(fit), _draws(fit, request, seed), request, horizons, reference, thresholds)

    scenarios = request.scenarios or [Scenario(continues_removals=True)]
    components, left_out = _fitted_components(map(ranking.current, fits), member_of, scenarios[0], seed)
    notices += left_out
    if why := _why_no_baselines(components, request, scenarios[0]):
        text = f"The forecast uses the fitted models alone: the {BASELINES} {why}."
        notices.append(Notice("fitted alone", text, "note"))
    else:
        baselines = BaselineMember(sites, horizons)
        components[BASELINES] = _Component(baselines, set(reference.columns), _baseline_predictions(reference, origins))

    weights = dict(_series_weights(components, thresholds, reference, origins))
    used = [one.member for title, one in components.items() if any(title in own for own in weights.values())]
    notices += _convergence_notices(used, fits)
    named = named_thresholds([reference, *(fit.design for fit in fits)], request.threshold)
    found = mixture_forecast(used, weights, sites, thresholds, named, request, scenarios, seed, notices)
    all_weights = found.weights.reindex(columns=list(components), fill_value=0.0)
    return ranking.having(FORECAST, replace(found, weights=all_weights))


def _fitted_components(
    fits: Iterable[FitResult], member_of: Callable[[FitResult], Member], scenario: Scenario, seed: int
) -> tuple[dict[str, _Component], list[Notice]]:
    """By title, the fits that get through a short trial forecast, and a notice for each that does not."""
    components, notices = {}, []
    for fit in fits:
        try:
            member = member_of(fit)
            series = set(member.draw(scenario, PATHS // 20, [seed]).series)
            components[member.title] = _Component(member, series, _predictions_of(fit))
        except FitError as error:
            notices.append(Notice("left out", f"It is left out of the combined forecast: {error}.", subject=fit.title))
    return components, notices


def _why_no_baselines(components: Mapping[str, _Component], request: ForecastRequest, scenario: Scenario) -> str:
    """The reason why the baseline forecasts cannot take part, or "" if they can."""
    fitted = [one.member for one in components.values() if isinstance(one.member, FittedMember)]
    planned = sorted({name for member in fitted for name in _new_interventions(member, scenario)})
    if request.scenarios:
        return "cannot answer “what if”"
    return f"know nothing of the coming {listed(planned)}" if planned else ""


def _series_weights(
    components: Mapping[str, _Component], names: Iterable[str], design: Design, origins: Sequence[float]
) -> Iterator[tuple[str, dict[str, float]]]:
    """Each name with its components' weights, less the negligible. What no series counts is scored on all of them."""
    counts = scored_counts(design, origins)
    for name in names:
        able = {title: one.predictions for title, one in components.items() if name in one.series}
        column = design.columns.get(name)
        if not able:
            raise FitError(f"no fitted model gives a forecast of {column or name}")
        weights = member_weights(able, {key: count for key, count in counts.items() if column in (None, key[1])})
        kept = {title: weight for title, weight in weights.items() if weight >= _NEGLIGIBLE}
        yield name, {title: weight / sum(kept.values()) for title, weight in kept.items()}


def _convergence_notices(members: Sequence[Member], fits: Sequence[FitResult]) -> Iterator[Notice]:
    unconverged = [basis_of(fit).title for fit in fits if (posterior := fit.get(POSTERIOR)) and not posterior.converged]
    if titles := [member.title for member in members if member.title in unconverged]:
        text = f"The combined forecast rests in part on {listed(titles)}, whose posterior has not converged."
        yield Notice("unsettled forecast", text)


@stage("Hindcasting the combined forecast")
def combined_hindcast(ranking: Ranking, workers: Workers) -> Ranking:
    """The ranking with the combined hindcast of the best fit's counts. Each origin's weights use only its past."""
    fits = [fit for fit in ranking.leading if fit.get(HINDCAST)]
    if not fits:
        return ranking
    design, table = fits[0].design, fits[0][HINDCAST].predictions
    scored_origins = list(dict.fromkeys(table["origin"]))
    origins = [*_recent_origins(design, scored_origins[0]), *scored_origins]
    ranking = ranking.applying(partial(_with_past_predictions, origins), fits, workers, "Weighing")
    by_member = {fit.title: _predictions_of(ranking.current(fit)) for fit in fits}
    by_member[BASELINES] = _baseline_predictions(design, origins)
    counts, predictions, weights = scored_counts(design, origins), {}, {}
    for key in prediction_keys(table):
        origin, column, _ = key
        if (origin, column) not in weights:
            recent = [one for one in origins if one < origin][-ORIGINS:]
            known = [one for one in counts if one[0] in recent and one[1] == column and one[2] <= origin]
            weights[origin, column] = member_weights(by_member, {one: counts[one] for one in known})
        able = {title: weight for title, weight in weights[origin, column].items() if key in by_member[title]}
        predictions[key] = mixture_quantiles([by_member[title][key] for title in able], list(able.values()), GRID)
    return ranking.having(COMBINED_HINDCAST, scored(at_medians(table.assign(aicc=np.nan), predictions), predictions))


def _eligible_fits(ranking: Ranking, request: ForecastRequest) -> list[FitResult]:
    """The leading fits among those that read all that the scenarios set, and have all that the thresholds name."""

    def reach(fit: FitResult) -> int:
        columns = {column for scenario in request.scenarios for column in scenario.columns_set(fit.design)}
        return len(columns) + len(request.restricted_to(fit.design).threshold or ())

    reaches = {fit: reach(fit) for fit in ranking.requested if fit.design.model.states}
    return near_the_best([fit for fit, own in reaches.items() if own == max(reaches.values())])


def _common_interval(designs: Sequence[Design]) -> float | None:
    """The step to forecast by: a map's, or else one on which the counts lie. None lets each site keep its own."""
    for design in designs:
        if design.model.kind == "map":
            return design.sites[0].interval
    return None if designs[0].is_joint else whole_step(designs[0].site.counts.distinct_times, None)


def _recent_origins(design: Design, until: float) -> list[float]:
    times = np.unique(np.concatenate([site.counts.distinct_times for site in design.sites]))
    complete = np.unique(np.concatenate([complete_times(site) for site in design.sites]))
    return complete[np.isin(complete, times[_FEWEST_TIMES - 1 :]) & (complete < until)][-ORIGINS:].tolist()


def _predictions_of(fit: FitResult) -> Predictions:
    past, hindcast = fit.get(_PAST_PREDICTIONS), fit.get(HINDCAST)
    return (past.predictions if past else {}) | (hindcast.quantiles if hindcast else {})


def _with_past_predictions(origins: Sequence[float], fit: FitResult) -> FitResult:
    known, rolling = _predictions_of(fit), RollingOrigin(fit.seed, _PATHS_TO_WEIGH)
    for origin in sorted(set(origins) - {origin for origin, _, _ in known}):
        rolling.predict_from(basis_of(fit).design, origin)
    return fit.having(_PAST_PREDICTIONS, _PastPredictions(rolling.predictions | known))


def _baseline_predictions(design: Design, origins: Sequence[float]) -> Predictions:
    predictions: Predictions = {}
    sites = {site.name: site for site in design.sites}
    for origin in origins:
        for name, later in counts_soon_after(design, origin).items():
            site, times = sites[name], later.distinct_times
            for survey in site.surveys:
                quantiles = BaselineForecast.of(survey, site.interval, origin, times).quantiles(GRID)
                for time, row in zip(times.tolist(), quantiles, strict=True):
                    predictions[origin, site.qualified(survey.column), time] = row
    return predictions


def _draws(fit: FitResult, request: ForecastRequest, seed: int) -> Array:
    if posterior := fit.get(POSTERIOR):
        return posterior.by_walker
    if not (fit := basis_of(fit)).k:
        return no_draws(fit.design)
    check_size(fit.design)
    rng, sweeps = np.random.default_rng(seed), _SWEEPS if request.threshold is None else _SWEEPS_FOR_RISK
    return SequentialMonteCarlo.initialised(fit.design, fit.optimum, rng).sample(sweeps, rng)


def _new_interventions(member: FittedMember, scenario: Scenario) -> Iterator[str]:
    """The kinds of intervention that the table plans: any release, and removals beyond the largest so far."""
    for number, site in enumerate(member.sites):
        forcing = member.future(scenario, number)[0].site.forcing
        is_ahead = forcing.times >= site.counts.times[-1]
        if forcing.releases[is_ahead].any():
            yield "releases"
        is_catch = np.array([one.target in site.model.spec.removals.values() for one in forcing.drivers], bool)
        past, coming = (np.hstack([one.removals, one.values[:, is_catch]]) for one in (site.forcing, forcing))
        if (coming[is_ahead] > 1.001 * past.max(axis=0)).any():
            yield "removals"
