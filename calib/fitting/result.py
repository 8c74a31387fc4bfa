"""A maximum-likelihood fit, and all that can be asked of it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from calib.behaviour.dynamics import Dynamics
from calib.data.loading import Source
from calib.design.design import Case
from calib.fitting.curvature import measure_curvature
from calib.fitting.diagnostics import ARTEFACTS, review
from calib.fitting.levenberg_marquardt import Descent
from calib.fitting.polish import finish
from calib.fitting.residual_checks import check_residuals
from calib.fitting.search import Optimum
from calib.likelihood.fitted import as_column, predicted_counts
from calib.models.model import Model, as_model
from calib.options import checked_seed
from calib.prediction.forecast import PATHS, Forecast, count_steps, forecast, read_thresholds
from calib.prediction.hindcast import hindcast, scores
from calib.uncertainty.derived import fitted_dynamics
from calib.uncertainty.profiles import BetterOptimum, Profile, profile
from calib.uncertainty.sampling.ensembles import SamplingPlan
from calib.uncertainty.sampling.posterior import Posterior, sample


class Estimate:
    """One model under one error model, at its best. The public `Fit` adds figures and reports."""

    def __init__(self, case: Case, optimum: Optimum, seed: int) -> None:
        self._case, self._seed = case, seed
        self._profiles: dict[str, Profile] | None = None
        self._posterior: Posterior | None = None
        self._hindcast: pd.DataFrame | None = None
        self._forecast: Forecast | None = None
        self._take(optimum)

    @property
    def model(self) -> Model:
        return as_model(self._case.model)

    @property
    def label(self) -> str:
        """The model's name, with its covariates."""
        return self._case.label

    @property
    def error(self) -> str:
        return self._case.error

    @property
    def log_likelihood(self) -> float:
        return self._optimum.height

    @property
    def k(self) -> int:
        """The number of fitted quantities, noise and initial states included."""
        return len(self._case.space)

    @property
    def n(self) -> int:
        """The number of counts."""
        return len(self._case.counts)

    @property
    def aic(self) -> float:
        return 2 * self.k - 2 * self.log_likelihood

    @property
    def aicc(self) -> float | None:
        """None when there are too few counts for it to exist."""
        spare = self.n - self.k - 1
        return self.aic + 2 * self.k * (self.k + 1) / spare if spare > 0 else None

    @property
    def bic(self) -> float:
        return self.k * math.log(self.n) - 2 * self.log_likelihood

    @property
    def values(self) -> dict[str, float]:
        """Every parameter by name, the fixed ones included."""
        return self._case.space.named(self._optimum.point)

    @property
    def flags(self) -> list[str]:
        return list(self._cautions.flags)

    @property
    def warnings(self) -> list[str]:
        """How the table was interpreted, then what to beware of in this fit."""
        return [*self._case.notes, *self._cautions.sentences]

    @property
    def parameters(self) -> pd.DataFrame:
        """A row a parameter. `lower` and `upper` are the 95% profile interval, NaN until it is computed.

        An end that the data leave open holds the parameter's bound (0 or inf, say) and is named in `flags`.
        """
        space, values = self._case.space, self.values
        stderr = dict(zip(space.names, self._curvature.stderr, strict=True)) if self._is_regular else {}
        rows = {}
        for parameter in space.all:
            name, flags = parameter.name, list(self._cautions.by_parameter[parameter.name])
            ends = [np.nan, np.nan]
            if found := (self._profiles or {}).get(name):
                for side, (end, word) in enumerate(((found.lower, "below"), (found.upper, "above"))):
                    ends[side] = parameter.bounds[side] if end is None else end
                    flags += [f"open {word}"] if end is None else []
            rows[name] = {
                "value": values[name],
                "stderr": stderr.get(name, np.nan) * (values[name] if parameter.logarithmic else parameter.scale),
                "lower": ends[0],
                "upper": ends[1],
                "fixed": parameter.fixed is not None,
                "flags": flags,
                "unit": parameter.unit,
                "description": parameter.description,
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")

    def profile(self) -> pd.DataFrame:
        """Compute the profile intervals if that is still to do, and return `parameters`.

        If a profile meets a better optimum, the fit takes it. Degenerate and aliased fits get no intervals.
        """
        while self._profiles is None and self._is_regular:
            try:
                self._profiles = profile(self._case, self._optimum, self._curvature, self._seed) if self.k else {}
            except BetterOptimum as better:
                self._improve(better.point)
        return self.parameters

    @property
    def predictions(self) -> pd.DataFrame:
        """A row a count: its prediction, the 95% band and the standardised residual."""
        return predicted_counts(self._case, self.values)

    def dynamics(self) -> Dynamics:
        """Equilibria, stability and cycles at the fitted values, in an average year."""
        return fitted_dynamics(self._case, self.values)

    def sample(self, seed: int | None = None, *, check_priors: bool = True, **plan: int | None) -> Posterior:
        """Sample the posterior until it converges, or until the budget ends and it says that it has not.

        The plan needs no setting: `steps` and `burn` fix the run's length, `budget` (4000 steps) ends it otherwise,
        `effective_size` (1000) is the goal and `walkers` (128) the size of each of four ensembles.
        `check_priors` samples again under wider priors, to flag the parameters that move.
        """
        seed = self._seed if seed is None else checked_seed(seed)
        self._posterior = sample(self._case, self._optimum, seed, SamplingPlan.checked(plan), check_priors)
        return self._posterior

    @property
    def posterior(self) -> Posterior | None:
        """What `sample` last returned."""
        return self._posterior

    def hindcast(self, first: float | str | None = None) -> pd.DataFrame:
        """Refit on the years before each origin, and predict one and three steps ahead.

        `first` is the first time predicted, by default the middle of the census. A row a series and horizon:
        `rmse_ratio` below 1 beats "no change", and `coverage` is the share of counts inside the 95% band.
        """
        self._hindcast = hindcast(self._case, first, self._seed)
        return scores(self._hindcast)

    def forecast(
        self,
        years: float = 10,
        *,
        threshold: Mapping[str, float] | None = None,
        future: Source | None = None,
        seed: int | None = None,
    ) -> Forecast:
        """Forecast from the posterior, which is sampled first if need be. `years` is in the census's unit of time.

        `threshold` maps series to the numbers to stay above, by default their lowest counts. `future` is a table of
        covariates and removals; without it covariates follow a Markov chain estimated from their history.
        """
        case, seed = self._case, self._seed if seed is None else checked_seed(seed)
        steps, thresholds = count_steps(case, years), read_thresholds(case, threshold)
        posterior = self._posterior or (self.sample(seed) if self.k else None)
        draws = posterior._thinned(PATHS) if posterior else np.zeros((PATHS, 0))
        self._forecast = forecast(case, as_column(case, self.values), draws, steps, thresholds, future, seed)
        if posterior and not posterior.converged:
            self._forecast.warnings.append("The forecast rests on a posterior that has not converged.")
        return self._forecast

    def __repr__(self) -> str:
        aicc = "undefined" if self.aicc is None else f"{self.aicc:.2f}"
        return f"<Fit {self.label}, {self.error} error: log-likelihood {self.log_likelihood:.2f}, AICc {aicc}>"

    @property
    def _is_regular(self) -> bool:
        return not set(ARTEFACTS) & set(self._cautions.flags)

    def _take(self, optimum: Optimum) -> None:
        self._optimum = optimum
        self._curvature = measure_curvature(self._case.likelihood, optimum.point)
        self._checks = check_residuals(self._case, optimum.point)
        self._cautions = review(self._case, optimum, self._curvature, self._checks)

    def _improve(self, point: np.ndarray) -> None:
        old, likelihood = self._optimum, self._case.likelihood
        point, height = finish(likelihood, Descent(likelihood, point[None], old.accuracy).run(200, 1e-7).points[0])
        if height < old.height + 1e-3:  # the gain was the integrator's error, so no profile can be trusted
            self._profiles = {}
            self._cautions.add("", "The likelihood is too rough here for profile intervals.")
            return
        hits = old.hits if height < old.height + 0.1 else 1
        self._take(replace(old, point=point, height=height, hits=hits, rivals=((old.point, old.height), *old.rivals)))
