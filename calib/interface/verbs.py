"""The two verbs: fit one model, or compare several."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any, cast

from calib._parallel import Workers
from calib.data.loading import Source
from calib.design.design import read_census
from calib.errors import FitError
from calib.interface.comparison import Comparison
from calib.interface.fit import Fit
from calib.models.model import Model
from calib.models.registry import ModelLike
from calib.options import Settings, checked_seed
from calib.selection.candidates import Entry, gather_candidates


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
    settings = Settings.checked(options)
    candidates = gather_candidates(
        read_census(census, settings), [model], settings, with_library=False, with_null=False
    )
    ranking = Comparison(candidates, checked_seed(seed), Workers(1), Fit)
    if not ranking.fits:
        raise FitError(next(failure.reason for failure in ranking._failures if failure.status == "failed"))
    if profile:
        ranking.best.profile()
    return cast(Fit, ranking.best)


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
    settings = Settings.checked(options)
    is_one = isinstance(models, str | PathLike | Model | Mapping) or callable(models)
    entries: Any = [models] if is_one else models or []
    candidates = gather_candidates(read_census(census, settings), list(entries), settings, with_library=not entries)
    ranking = Comparison(candidates, checked_seed(seed), Workers(jobs), Fit)
    if profile:
        ranking._profile()
    return ranking
