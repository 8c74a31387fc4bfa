"""Fits to the same counts, ranked by AICc."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from calib._parallel import Workers
from calib._wording import AVERAGE, listed
from calib.design.design import Case
from calib.engine.loop import driver
from calib.errors import CalibError, FitError
from calib.fitting.result import Estimate
from calib.fitting.search import Search
from calib.prediction.hindcast import averaged, origins, scores
from calib.selection.candidates import Candidates, Failure

_LEADING_GAP = 4.0  # in AICc
_MOST_LEADING = 3


class Ranking:
    """The public `Comparison` adds reports. `make` is the kind of `Estimate` to hold; `done` the first, if fitted."""

    def __init__(
        self,
        candidates: Candidates,
        seed: int,
        workers: Workers,
        make: type[Estimate] = Estimate,
        done: Estimate | None = None,
    ) -> None:
        self._seed, self._workers = seed, workers
        self._notes, self._failures = list(candidates.notes), list(candidates.failures)
        self._fits: list[Estimate] = []
        self._null: Estimate | None = None
        self._null_was_asked = candidates.null_was_asked
        self._average: pd.DataFrame | None = None
        groups = candidates.groups
        self._reference = groups[0][0]
        driver()  # compiled here once, not by every worker at the same time
        # The largest models go first, so that no worker is left with one at the end.
        order = sorted(range(bool(done), len(groups)), key=lambda number: -len(groups[number][0].space))
        results = workers.map(partial(_fit_group, Search(seed), make), [groups[number] for number in order], "Fitting")
        fitted: dict[int, Sequence[Estimate | Failure]] = {0: [done]} if done else {}
        fitted.update(zip(order, results, strict=True))
        for number, group in enumerate(groups):
            for case, outcome in zip(group, fitted[number], strict=True):
                if isinstance(outcome, Failure):
                    self._failures.append(outcome)
                else:
                    self._fits.append(outcome)
                    self._null = outcome if case is candidates.null else self._null

    @property
    def fits(self) -> list[Estimate]:
        """Best first. Degenerate and aliased fits, and those without an AICc, come after the others."""
        return sorted(self._fits, key=_rank)

    @property
    def best(self) -> Estimate:
        if not self._fits:
            raise FitError(self._failures[0].reason)
        return self.fits[0]

    @property
    def table(self) -> pd.DataFrame:
        """The ranking. A model that could not be fitted keeps its row, with the `reason`."""
        rows: list[dict[str, Any]] = []
        for fit, (delta, weight) in zip(self.fits, self._standings(), strict=True):
            row = {"model": fit.model.name, "label": fit.label, "error": fit.error, "status": "ok"}
            numbers = {key: getattr(fit, key) for key in ("log_likelihood", "k", "n", "aic", "aicc", "bic")}
            rows.append(row | numbers | {"delta_aicc": delta, "weight": weight, "flags": fit.flags, "reason": ""})
        rows += [vars(failure) | {"flags": []} for failure in self._failures]
        columns = ("model label error status log_likelihood k n aic aicc bic delta_aicc weight flags reason").split()  # noqa: SIM905
        table = pd.DataFrame(rows, columns=columns)
        return table.astype({"k": "Int64", "n": "Int64", "aicc": float, "delta_aicc": float, "weight": float})

    @property
    def warnings(self) -> list[str]:
        """How the table was interpreted, then what to beware of in the leading fits."""
        cases = [self._reference, *(fit._case for fit in self._requested())]
        notes = [*self._notes, *(note for case in cases for note in case.notes)]
        leading, owners = self._leading(), defaultdict(list)
        for fit in leading:
            for sentence in (*fit._cautions.sentences, *(fit._posterior.warnings if fit._posterior else ())):
                owners[sentence].append(f"{fit.label} ({fit.error})")
        cautions = [
            f"{'Every leading fit' if len(names) == len(leading) > 1 else listed(names)}: {sentence}"
            for sentence, names in owners.items()
        ]
        return list(dict.fromkeys([*notes, *cautions]))

    def sample(self, **plan: Any) -> None:
        """Sample the posteriors of the leading fits, with the options of `Fit.sample`. Each is then `fit.posterior`."""
        self._update([fit for fit in self._leading() if fit.k], partial(Estimate.sample, **plan), "Sampling")

    def hindcast(self, first: float | str | None = None) -> pd.DataFrame:
        """`Fit.hindcast` for the leading fits and the best with a covariate, and for their Akaike-weighted average."""
        origins(self.best._case, first)
        linked = [fit for fit in self.fits if fit._case.binding.links and fit._is_regular][:1]
        chosen = list(dict.fromkeys([*self._leading(), *linked, *filter(None, [self._null])]))
        self._update(chosen, partial(Estimate.hindcast, first=first), "Hindcasting")
        made = {(fit.label, fit.error): fit._hindcast for fit in self.fits if fit._hindcast is not None}
        keys = ["origin", "horizon", "state", "time"]
        shape = next(iter(made.values()))[keys[:2] + keys[3:]]
        alike = [table for table in made.values() if table[keys[:2] + keys[3:]].equals(shape)]
        self._average = averaged(alike) if len(alike) > 1 else None
        made |= {(AVERAGE, ""): self._average} if self._average is not None else {}
        return pd.concat({key: scores(table) for key, table in made.items()}, names=["model", "error"])

    def __repr__(self) -> str:
        return self._shown().to_string(index=False, float_format="{:.2f}".format, na_rep="-")

    def _repr_html_(self) -> str:
        return self._shown().to_html(index=False, float_format="{:.2f}".format, na_rep="-")

    def _shown(self) -> pd.DataFrame:
        table = self.table
        table["notes"] = table["flags"].map(", ".join) + table["reason"]
        return table[["label", "error", "log_likelihood", "k", "aicc", "delta_aicc", "weight", "notes"]]

    def _standings(self) -> list[tuple[float | None, float | None]]:
        """Each fit's AICc difference and Akaike weight, where it has them."""
        ranked = [fit.aicc for fit in self.fits if fit._is_regular and fit.aicc is not None]
        deltas = np.array(ranked) - min(ranked, default=0)
        weights = special.softmax(-deltas / 2).tolist() if ranked else []
        return [*zip(deltas.tolist(), weights, strict=True), *[(None, None)] * (len(self._fits) - len(ranked))]

    def _requested(self) -> list[Estimate]:
        return [fit for fit in self.fits if fit is not self._null or self._null_was_asked]

    def _leading(self) -> list[Estimate]:
        """The fits that get intervals, posteriors and figures: the best requested, and its close rivals."""
        requested = self._requested()
        if not requested:
            return []
        best = _rank(requested[0])
        close = [fit for fit in requested if _rank(fit)[0] == best[0] and _rank(fit)[1] <= best[1] + _LEADING_GAP]
        return close[:_MOST_LEADING]

    def _profile(self, others: Callable[[], list[Estimate]] = list) -> None:
        """The leading fits and any others. A profile can improve a fit, and so change which these are."""
        while waiting := [fit for fit in {*self._leading(), *others()} if fit._profiles is None and fit._is_regular]:
            self._update(waiting, Estimate.profile, "Profiling")

    def _update(self, fits: Sequence[Estimate], method: Callable[[Estimate], Any], description: str) -> None:
        fits = sorted(fits, key=lambda fit: -fit.k)
        # A worker returns a copy, whose state is moved back so that the fits keep their identity.
        for fit, (done, problem) in zip(
            fits, self._workers.map(partial(_apply, method), fits, description), strict=True
        ):
            vars(fit).update(vars(done))
            self._notes += [f"{fit.label} ({fit.error}): {problem}."] if problem else []


def _rank(fit: Estimate) -> tuple[int, float]:
    return 2 * (not fit._is_regular) + (fit.aicc is None), round(fit.aic if fit.aicc is None else fit.aicc, 6)


def _fit_group(search: Search, make: type[Estimate], cases: list[Case]) -> list[Estimate | Failure]:
    outcomes: list[Estimate | Failure] = []
    for case in cases:
        try:
            outcomes.append(make(case, search(case), search.seed))
        except (CalibError, np.linalg.LinAlgError) as problem:
            outcomes.append(Failure(case.model.name, case.label, case.error, str(problem)))
    return outcomes


def _apply(method: Callable[[Estimate], Any], fit: Estimate) -> tuple[Estimate, str]:
    try:
        method(fit)
    except FitError as problem:
        return fit, str(problem)
    return fit, ""
