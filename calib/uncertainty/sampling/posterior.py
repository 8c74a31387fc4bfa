"""A sampled posterior, with its diagnostics and its dependence on the priors."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from calib.design.design import Design
from calib.errors import FitError, InputError
from calib.fitting.result import FitResult, Key
from calib.runtime.progress import stage
from calib.support.arguments import a_seed
from calib.support.flags import NOT_IDENTIFIED, NUISANCE_ROLES
from calib.support.notices import Notice, sentences
from calib.support.types import Array, Record
from calib.support.wording import listed
from calib.uncertainty.derived import derived_intervals
from calib.uncertainty.log_posterior import LogPosterior
from calib.uncertainty.model_fits import basis_of
from calib.uncertainty.sampling.ensembles import ENSEMBLES, RHAT_LIMIT, Chains, SamplingPlan, run_ensembles
from calib.uncertainty.sampling.initial_walkers import initial_walkers

_MOST_SAMPLED = 100  # an ensemble needs two walkers for each, so time and memory grow with the square
_MOSTLY_PRIOR = 0.75  # the posterior's width over the prior's
_MOVED = 0.3  # the median's shift under wider priors, in posterior standard deviations
_OF_THE_MAXIMUM = (NOT_IDENTIFIED, "at bound", "hidden process noise", "separate ranges")
_CONFLICT = 2.5  # standard errors between the maximum and the posterior's median
_ONE_SD = np.array([0.159, 0.5, 0.841])

POSTERIOR: Key[Posterior] = Key("posterior")


@stage("Sampling")
def sampled(fit: FitResult, seed: int | None = None, *, check_priors: bool = True, **plan: int | None) -> FitResult:
    seed = fit.seed if seed is None else a_seed(seed)
    return fit.having(POSTERIOR, _sample(basis_of(fit), seed, SamplingPlan.checked(plan), check_priors))


def leading_posterior(fit: FitResult) -> Posterior | None:
    """The posterior, if it gives the estimates that are shown first: the maximum knows nothing of a stated prior."""
    posterior = fit.get(POSTERIOR)
    return posterior if posterior and fit.design.has_stated_priors else None


def shown_notices(fit: FitResult) -> list[Notice]:
    """The fit's notices, less those about estimates and intervals that the posterior's have replaced."""
    notices = [*fit.notices, *fit.later_notices]
    return [one for one in notices if one.code not in _OF_THE_MAXIMUM] if leading_posterior(fit) else notices


def shown_values(fit: FitResult) -> dict[str, float]:
    """Every parameter's value: the posterior's median if that leads, and otherwise the maximum's."""
    if not (posterior := leading_posterior(fit)):
        return fit.values
    space = fit.design.space
    return space.named(space.placed(posterior.summary["q50"].to_dict(), fit.optimum.point))


def check_size(design: Design) -> None:
    if design.is_joint and len(design.space) > _MOST_SAMPLED:
        raise FitError(
            f"a joint posterior, which a forecast needs too, is limited to {_MOST_SAMPLED} parameters, and this has "
            f"{len(design.space)}. Share more of them, or fit fewer sites"
        )


def _sample(fit: FitResult, seed: int, plan: SamplingPlan, check_priors: bool) -> Posterior:
    design, optimum = fit.design, fit.optimum
    if not len(design.space):
        raise InputError("every parameter is fixed, so there is nothing to sample")
    check_size(design)
    settings = {"seed": seed, "check_priors": check_priors, **plan.model_dump()}
    plan = plan.model_copy(update={"walkers": max(plan.walkers, 2 * len(design.space) + 2)})
    density = LogPosterior(design)
    starting, running, checking = np.random.SeedSequence(seed).spawn(3)
    rngs = map(np.random.default_rng, starting.spawn(ENSEMBLES))
    starts = [initial_walkers(density, optimum, plan.walkers, rng) for rng in rngs]
    chains = run_ensembles(density, starts, plan, running)
    widened = None
    if check_priors and chains.converged:
        wide = LogPosterior(design, [prior.widened() for prior in density.priors])
        steps = min(max(chains.steps // 3, 40), 400)
        draws = run_ensembles(wide, list(chains.last[:2]), SamplingPlan(steps=steps, burn=steps), checking).draws
        widened = draws.reshape(-1, len(design.space))
    return Posterior(density, chains, widened, _best_to_compare(fit, chains), settings)


def _best_to_compare(fit: FitResult, chains: Chains) -> Array:
    """The maximum, with NaN where a stated prior only settles what the counts leave in doubt."""
    space, point = fit.design.space, fit.optimum.point
    if not fit.design.has_stated_priors:
        return space.natural(point)
    medians = space.coordinates(np.median(chains.draws.reshape(-1, len(space)), axis=0))
    moved = np.abs(medians - point) > _CONFLICT * fit.curvature.stderr
    return np.where(moved & (space.at_limit(point) == 0).all(), space.natural(point), np.nan)


class Posterior:
    """A sampled posterior in natural units, as `Fit.sample` returns it."""

    def __init__(
        self, density: LogPosterior, chains: Chains, widened: Array | None, best: Array, settings: Record
    ) -> None:
        self.settings = settings  # the arguments of `Fit.sample` that draw it again
        self._design, self._priors, self._centred, self.chains = density.design, density.priors, density.centred, chains
        self._flat = chains.draws.reshape(-1, chains.draws.shape[-1])
        self._flags = _prior_flags(density, self._flat, widened)
        below = (self._flat < best).mean(axis=0)
        # Noise on its floor always lies outside, and has a warning of its own.
        is_compared = density.design.space.mask("model", "effect", "initial") & ~np.isnan(best)
        self._excludes_best = (np.abs(below - 0.5) > 0.475) & is_compared

    @property
    def converged(self) -> bool:
        return self.chains.converged

    @property
    def draws(self) -> pd.DataFrame:
        """The draws, with a column for each fitted parameter. The rows run by ensemble, then step, then walker."""
        return pd.DataFrame(self._flat, columns=self._design.space.names)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each fitted parameter. `ess` is the bulk effective size; `q025` to `q975` is the 95% interval."""
        chains = self.chains
        q025, q05, q50, q95, q975 = np.quantile(self._flat, [0.025, 0.05, 0.5, 0.95, 0.975], axis=0)
        priors = [f"{prior}, centred" if self._centred[i] else str(prior) for i, prior in enumerate(self._priors)]
        columns: dict[str, Any] = {"mean": self._flat.mean(axis=0), "sd": self._flat.std(axis=0, ddof=1)}
        columns |= {"q05": q05, "q50": q50, "q95": q95, "ess": chains.bulk, "rhat": chains.rhat}
        columns |= {"q025": q025, "q975": q975, "ess_tail": chains.tail, "prior": priors, "flags": self._flags}
        return pd.DataFrame(columns, index=pd.Index(self._design.space.names, name="parameter"))

    @cached_property
    def derived(self) -> pd.DataFrame:
        """The coexistence equilibrium, its period, the chances that it exists and is stable, and named quantities."""
        return derived_intervals(self._design, self.thinned(1000))

    @property
    def notices(self) -> list[Notice]:
        names, notices = np.array(self._design.space.names), []
        if not self.converged:
            notices.append(Notice("not converged", self._why_not_converged(names)))
        elif self._excludes_best.any():
            text = (
                f"The best fit lies outside its own 95% posterior interval for {listed(names[self._excludes_best])}. "
                "Either the peak is narrow and holds little of the probability, or the priors pull away from it."
            )
            notices.append(Notice("outside its posterior", text))
        for flag, sentence in (
            ("mostly prior", "The posterior of {} is mostly the prior: the counts add little."),
            ("prior-sensitive", "Priors twice as wide move the posterior of {}. State your own with --prior."),
        ):
            free = zip(self._design.space.free, self._flags, strict=True)
            if flagged := [one.name for one, flags in free if flag in flags and not one.prior]:
                notices.append(Notice(flag, sentence.format(listed(flagged))))
        return notices

    @property
    def warnings(self) -> list[str]:
        return sentences(self.notices)

    def to_arviz(self) -> Any:
        """The draws as ArviZ data, with an ensemble's walkers end to end as one chain. Needs the `arviz` extra."""
        try:
            import arviz
        except ImportError:
            raise InputError("to_arviz needs ArviZ: install the extra, or run pip install arviz") from None
        # ArviZ reads a chain's draws as successive, so interleaved walkers would look independent.
        chains = self.chains.draws.swapaxes(1, 2).reshape(ENSEMBLES, -1, self._flat.shape[1])
        variables = {name: chains[..., i] for i, name in enumerate(self._design.space.names)}
        if int(arviz.__version__.split(".")[0]) < 1:
            return arviz.from_dict(posterior=variables)
        return arviz.from_dict({"posterior": variables})

    def __repr__(self) -> str:
        state = "converged" if self.converged else "not converged"
        return f"<Posterior of {self._design.label}: {len(self._flat):,} draws, {state}>"

    def _repr_html_(self) -> str:
        return self.summary.to_html(float_format="{:.4g}".format)

    @property
    def by_walker(self) -> Array:
        """The draws as `[step, walker, parameter]`, with the ensembles side by side."""
        return np.hstack(list(self.chains.draws))

    def thinned(self, number: int) -> Array:
        return self._flat[np.random.default_rng(0).permutation(len(self._flat))[:number]]

    def _why_not_converged(self, names: Array) -> str:
        chains, reasons = self.chains, []
        if chains.rhat.max() >= RHAT_LIMIT:
            reasons.append(f"R-hat is {chains.rhat.max():.3f} for {names[chains.rhat.argmax()]} (limit {RHAT_LIMIT})")
        if chains.sizes.min() <= chains.needed:
            worst = names[chains.sizes.argmin()]
            reasons.append(f"{worst} has {chains.sizes.min():.0f} effective draws ({chains.needed:.0f} needed)")
        return (
            f"The posterior has not converged after {chains.steps} steps: "
            f"{' and '.join(reasons) or 'that is too few'}. "
            "Do not quote it. Allow more steps (--steps), hold or give priors to the parameters that the counts "
            "leave open (--fix, --prior), or use a simpler model."
        )


def _prior_flags(density: LogPosterior, draws: Array, widened: Array | None) -> list[list[str]]:
    flags: list[list[str]] = [[] for _ in density.priors]
    arguments = density.prior_arguments(draws)
    for i, (parameter, prior) in enumerate(zip(density.design.space.free, density.priors, strict=True)):
        # Noise has a half-normal prior, whose width means little on the log scale.
        scale = np.log if parameter.logarithmic and parameter.role not in NUISANCE_ROLES else np.asarray
        with np.errstate(all="ignore"):
            prior_width = np.ptp(scale(prior.quantiles(_ONE_SD)))
            if np.ptp(scale(np.quantile(arguments[:, i], _ONE_SD))) > _MOSTLY_PRIOR * prior_width > 0:
                flags[i].append("mostly prior")
            if widened is not None:
                own, wide = (scale(np.quantile(sample[:, i], _ONE_SD)) for sample in (draws, widened))
                width = own[2] - own[0]
                if abs(wide[1] - own[1]) > _MOVED * width / 2 or wide[2] - wide[0] > 1.4 * width:
                    flags[i].append("prior-sensitive")
    return flags
