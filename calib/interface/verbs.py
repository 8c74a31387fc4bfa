"""The two verbs: fit one model, or compare several."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

from calib._arguments import a_seed
from calib._parallel import Workers
from calib.data.loading import Source
from calib.design.build import read_census
from calib.errors import FitError
from calib.interface.comparison import Comparison
from calib.interface.fit import Fit
from calib.models.model import Model
from calib.models.registry import ModelLike
from calib.options import Options
from calib.selection.candidates import gather_candidates
from calib.selection.entries import Entry
from calib.selection.ranking import Ranking
from calib.uncertainty.intervals import profiled


def fit(census: Source, model: ModelLike, *, seed: int = 0, profile: bool = True, **options: Any) -> Fit:
    """The maximum-likelihood fit of a model, with profile intervals unless `profile` is false.

    `census` is a DataFrame, a bundled name or a path; `model` a name, a path, a `Model` or a function. The options:

    prey, predator, observe   which column counts what: `prey="moose"`, `observe={"N": "moose"}`
    time, window, step        the time column, (first, last), and the length of a difference equation's step
    error                     "observation", "process" or "state-space"; by default the best of them by AICc
    family                    "lognormal" (the default), "normal", "poisson" or "negative-binomial"
    fix, start, bounds        by parameter: `fix={"r": 0.3}`, `bounds={"K": (500, 5000)}`
    priors                    by parameter: `priors={"r": "normal(0.3, 0.1)"}`
    covariates, removals      `covariates={"r": "snow:lag=1"}`, `removals={"N": "culled"}`
    fill                      "mean", "previous" or "zero", for gaps in covariates and removals

    Raises `InputError` for a mistake in these, and `FitError` if the model fails wherever it is tried.
    """
    checked = Options.checked(options)
    candidates = gather_candidates(read_census(census, checked), [model], checked, with_library=False, with_null=False)
    ranking = Ranking.fitted(candidates, a_seed(seed), Workers(1))
    if not ranking.fits:
        raise FitError(next(failure.reason for failure in ranking.failures if failure.status == "failed"))
    return Fit(profiled(ranking.best) if profile else ranking.best)


def compare(
    census: Source,
    models: Sequence[Entry] | Entry = (),
    *,
    seed: int = 0,
    jobs: int = 1,
    profile: bool = True,
    **options: Any,
) -> Comparison:
    """Fit models under each error model, and rank them by AICc along with the null model.

    With no `models`, every library model that suits the columns is tried. An entry may be a dict of a `"model"` and
    options for it alone. The other options are those of `calib.fit`, and apply to each model that has the parameter.
    The leading fits get profile intervals unless `profile` is false. `jobs` is the number of processes.
    """
    checked = Options.checked(options)
    is_one = isinstance(models, str | PathLike | Model | Mapping) or callable(models)
    entries: Any = [models] if is_one else models or []
    candidates = gather_candidates(read_census(census, checked), list(entries), checked, with_library=not entries)
    workers = Workers(jobs)
    ranking = Ranking.fitted(candidates, a_seed(seed), workers)
    return Comparison(ranking.profiled(workers) if profile else ranking, workers)
