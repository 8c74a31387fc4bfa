"""Forecasts that carry the uncertainty of the parameters, the present state, the process and the counting."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import pandas as pd

from calib.design.design import Site
from calib.fitting.result import FitResult, Key
from calib.prediction.members import PATHS, FittedMember, Member, no_draws
from calib.prediction.outcomes import outcome_rows, scenario_table, unsolved_notices
from calib.prediction.request import ForecastRequest
from calib.prediction.risk import named_thresholds, read_thresholds, usual_thresholds
from calib.prediction.scenario_paths import ScenarioPaths, Weights
from calib.prediction.scenarios import Scenario
from calib.prediction.solving import Solution, solve
from calib.runtime.progress import stage
from calib.support.arguments import a_seed
from calib.support.notices import Notice, sentences
from calib.support.wording import listed
from calib.uncertainty.model_fits import basis_of
from calib.uncertainty.sampling.posterior import POSTERIOR, sampled

_ENOUGH_HITS = 100  # for a chance to be known within a tenth of itself
_MOST_PATHS, _MOST_UNASKED = 1_000_000, 20_000  # the latter for thresholds that nobody set
_MOST_EARLY = 60_000
_MOST_WORK, _MOST_AT_ONCE = 10_000_000, 1_000_000  # paths times their nodes and states
_HITS_TO_SOLVE, _MOST_TO_SOLVE = 5000, 200_000


@dataclass(frozen=True)
class ForecastResult:
    """A forecast, whose `table` has a row for each series and future time.

    `lower`, `lower80`, `median`, `upper80` and `upper` give the 95% and 80% bands of a future count, and `true_lower`
    and `true_upper` the 95% band of the population itself. `chance_below` is the chance that the population has by then
    been below its threshold, and `chance_below_at_end` that it is below it then. Each has a Monte Carlo error, `_se`.
    With several futures, `scenarios` has the tables of all, and `table` is the first's. `outcomes` has each
    future's risk and yield, `now` the populations that it starts from, and `solved` the number that `?` stood for.
    """

    table: pd.DataFrame
    thresholds: dict[str, float]
    notices: tuple[Notice, ...]
    transitions: pd.DataFrame | None  # of the Markov chain of years, where one was used
    weights: pd.DataFrame  # a row for each series, and a column for each model
    paths: int  # of each model
    scenarios: pd.DataFrame | None
    sites: list[Site] = field(repr=False)  # with every count that it starts from
    now: pd.DataFrame
    outcomes: pd.DataFrame | None
    watched: list[str] = field(repr=False)  # the series whose highest chance is a scenario's risk
    risk: float | None
    solutions: tuple[Solution, ...] = field(repr=False)
    has_named_thresholds: bool = field(repr=False)

    @property
    def solved(self) -> float | None:
        """The first scenario's unknown number. It is None if no value is safe enough, and infinite if all are."""
        return self.solutions[0].value if self.solutions else None

    @property
    def warnings(self) -> list[str]:
        return sentences(self.notices)


FORECAST: Key[ForecastResult] = Key("forecast")


@stage("Forecasting")
def forecasted(fit: FitResult, request: ForecastRequest, seed: int | None = None) -> FitResult:
    """The fit with its forecast, from the posterior, which is sampled first if need be."""
    request.check([fit.design])
    basis, seed = basis_of(fit), fit.seed if seed is None else a_seed(seed)
    design = basis.design
    fit = sampled(fit, seed) if basis.k and not fit.get(POSTERIOR) else fit
    posterior, thresholds = fit.get(POSTERIOR), read_thresholds([design], request.threshold)
    draws = posterior.by_walker if posterior else no_draws(design)
    member = FittedMember(basis, draws, request, request.horizons(request.sites_of(design)[0]), design, thresholds)
    weights = {name: {member.title: 1.0} for name in thresholds}
    notices = []
    if posterior and not posterior.converged:
        notices.append(Notice("unsettled forecast", "The forecast rests on a posterior that has not converged."))
    scenarios = request.scenarios or [Scenario()]
    named = named_thresholds([design], request.threshold)
    found = mixture_forecast([member], weights, member.sites, thresholds, named, request, scenarios, seed, notices)
    return fit.having(FORECAST, found)


def mixture_forecast(
    members: Sequence[Member],
    weights: Weights,
    sites: list[Site],
    thresholds: dict[str, float],
    named: list[str],
    request: ForecastRequest,
    scenarios: Sequence[Scenario],
    seed: int,
    notices: Sequence[Notice],
) -> ForecastResult:
    """Forecast each series as a weighted mixture of the members' paths. More are drawn while a chance has few hits.

    A scenario's risk is the highest among the series whose thresholds are `named`, or else among all.
    """
    start, watched = partial(ScenarioPaths, members, weights, thresholds, seed=seed), named or list(thresholds)
    runs = [start(scenario.with_unknown(0.0) if scenario.has_unknown else scenario) for scenario in scenarios]
    size = max(paths.work for run in runs for paths in run.first.values())
    affordable, batch = _MOST_WORK // (size * len(members) * len(runs)), max(_MOST_AT_ONCE // size, PATHS)
    solutions = []
    if request.risk is None:
        usual = usual_thresholds(sites) if request.threshold is not None else thresholds
        asked = [name for name, threshold in thresholds.items() if threshold != usual.get(name)]
        _draw_more(
            runs,
            asked or list(thresholds),
            slice(-1, None),
            min(_MOST_PATHS if asked else _MOST_UNASKED, affordable),
            batch,
        )
        # The first steps nearly always have a tiny chance, so they get less of the effort.
        _draw_more(runs, asked, slice(None), min(_MOST_EARLY, affordable // 2), batch)
    else:  # the risk that is shown comes from the very paths that were solved on
        more = _batches(min(_HITS_TO_SOLVE / request.risk, _MOST_TO_SOLVE, affordable * len(runs) / 2), batch)
        for number, scenario in enumerate(scenarios):
            if scenario.has_unknown:
                solutions.append(solve(scenario, request.risk, watched, start, more))
                runs[number] = start(solutions[-1].shown)
            for paths in more:
                runs[number].extend(paths)

    tables = [run.table() for run in runs]
    run_notices = [notice for run in runs for notice in run.notices(len(runs) > 1)]
    run_notices += unsolved_notices(solutions, runs, watched, request.risk or 0)
    notices = tuple(dict.fromkeys([*notices, *run_notices, *_start_notices(sites, runs[0])]))
    table = pd.DataFrame(weights).T.fillna(0.0).rename_axis("state").loc[list(thresholds)]
    together = scenario_table([run.scenario for run in runs], tables) if tables[1:] else None
    first, outcomes = runs[0], outcome_rows(runs, watched, thresholds, solutions) if request.scenarios else None
    decisions = first.now(watched[0]), outcomes, watched, request.risk, tuple(solutions), bool(named)
    return ForecastResult(
        tables[0], thresholds, notices, first.transitions, table, first.paths, together, sites, *decisions
    )


def _batches(paths: float, most_at_once: int) -> list[int]:
    """The sizes of the batches that bring the first paths up to about that many."""
    lots, at_once = max(round(paths / PATHS) - 1, 0), most_at_once // PATHS
    return [PATHS * min(at_once, lots - done) for done in range(0, lots, at_once)]


def _draw_more(runs: Sequence[ScenarioPaths], names: Sequence[str], steps: slice, most: int, batch: int) -> None:
    while names and (room := min(most - runs[0].paths, batch)) >= PATHS:
        if (fewest := min(run.hits(name)[:, steps].min() for run in runs for name in names)) >= _ENOUGH_HITS:
            return
        wanted = runs[0].paths * (1.2 * _ENOUGH_HITS / max(fewest, 4) - 1)
        for run in runs:
            run.extend(max(int(min(wanted, room) // PATHS), 1) * PATHS)


def _start_notices(sites: Sequence[Site], run: ScenarioPaths) -> Iterator[Notice]:
    for site in sites:
        last = site.counts.times[-1]
        later = site.census.whole[list(site.counts.columns.values())].dropna(how="all").index[-1]
        if later > last:
            text = (
                f"The forecast starts from {last:.7g}. It does not use the table's counts up to {later:.7g}: "
                "--forecast-from latest would."
            )
            yield site.located(Notice("later counts", text))
    jumps = defaultdict(list)
    for column, time in sorted({jump for batch in run.first.values() for jump in batch.jumps}):
        jumps[column].append(time)
    if jumps:
        where = "; ".join(f"{column} in {listed(times, 6)}" for column, times in jumps.items())
        text = (
            f"After the fitted window the counts jump for a reason that the model was not told ({where}). The "
            "forecast follows them, but its parameters know nothing of the cause. --add and --remove give known ones."
        )
        yield Notice("later jump", text)
