"""Taking up a saved run again: choosing one of its fits, and forecasting from it as the run itself would have."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from os import PathLike

from calib.errors import FitError, InputError, unknown
from calib.fitting.result import FitResult
from calib.options import Recipe
from calib.prediction.forecast import FORECAST
from calib.runtime.progress import stage
from calib.runtime.workers import Workers
from calib.selection.candidates import SKIPPED, Candidates
from calib.selection.ranking import Ranking
from calib.study.analyses import Plan, with_forecast
from calib.study.forecast_records import forecast_record
from calib.study.json_values import json_value
from calib.study.records import notices_record, versions
from calib.study.runner import scenarios_of
from calib.study.saved_fits import SAVED_FITS, SavedFits
from calib.study.storage import load_results
from calib.support.notices import Notice
from calib.support.types import Record


@dataclass(frozen=True)
class SavedRun:
    folder: str
    results: Record
    fits: SavedFits

    @classmethod
    def at(cls, folder: str | PathLike[str]) -> "SavedRun":
        results = load_results(folder)
        if "groups" in results:
            raise InputError(
                f"{folder} holds a separate fit for each group of --by, and the counts and optima of those are not "
                "saved. Give the forecast's options to the command that made it, or fit one group alone"
            )
        if SAVED_FITS not in results:
            raise InputError(
                f"{folder} was written by an earlier release of calib, which did not save the model, the options and "
                "the columns that a fit needs. Fit it again, and the new folder will have them"
            )
        with _whole(folder):
            return cls(str(folder), results, SavedFits(results[SAVED_FITS]))

    def number_of(self, model: str | None, error: str | None = None) -> int:
        """The place in the ranking of the best fit with that label or model, and that error model."""
        with _whole(self.folder):
            rows = {number: row for number, row in enumerate(self.results["fits"]) if row["status"] == "ok"}
            asked = [number for number in rows if self.fits.is_asked(number)]
            if model is not None:
                named = [
                    [number for number in (*asked, *rows) if rows[number][key] == model] for key in ("label", "model")
                ]
                if not (asked := named[0] or named[1]):
                    labels = list(dict.fromkeys(row["label"] for row in rows.values()))
                    raise InputError(f"{self.folder}: {unknown('fit', str(model), labels)}")
            if not asked:
                raise InputError(f"{self.folder} holds no fit that succeeded")
            errors = {rows[number]["error"]: number for number in reversed(asked)}
        if error is not None and error not in errors:
            wanted = rows[asked[0]]["model"], error, SKIPPED
            if any((row["model"], row["error"], row["status"]) == wanted for row in self.results["fits"]):
                raise InputError(f"{self.folder}: that fit was skipped, being far behind. Name the model to fit it")
            raise InputError(f"{self.folder}: {unknown('error model', str(error), errors)}")
        return asked[0] if error is None else errors[error]

    def fit(self, number: int) -> FitResult:
        with _whole(self.folder):
            return self.fits.with_posterior(self.fits.fit(number), number)

    @stage("Forecasting")
    def forecast(
        self, recipe: Recipe, model: str | None, seed: int | None, command: str, cautions: Sequence[Notice]
    ) -> Record:
        """Results that hold a new forecast alone: the combined one if the run compared models and none is named."""
        best, is_combined = self.number_of(model), self.fits.is_combined and model is None
        plan = Plan(recipe.but(combined=is_combined), scenarios_of(recipe), Workers(1))
        ranking = self._ranking(best, is_combined)
        plan.request.check([fit.design for fit in ranking.fits])
        if seed is not None:
            ranking = replace(ranking.replacing(replace(fit, seed=seed) for fit in ranking.results), seed=seed)
        ranking = with_forecast(ranking, plan)
        if not (forecast := ranking.get(FORECAST) or ranking.leading[0].get(FORECAST)):
            raise FitError(ranking.notices[-1].text.removesuffix("."))
        record, is_combined = forecast_record(forecast), ranking.has(FORECAST)
        fit = self.results["fits"][best] | {"leading": True, "forecast": None if is_combined else record}
        found: Record = {"forecast": record if is_combined else None, "fits": [fit], "seed": ranking.seed}
        found |= {"title": self.results["title"], "data": self.results["data"], "command": command}
        return json_value(
            found | {"versions": versions()} | notices_record([*cautions, *ranking.notices, *forecast.notices])
        )

    def _ranking(self, best: int, with_others: bool) -> Ranking:
        rows = enumerate(self.results["fits"])
        numbers = [n for n, row in rows if row["status"] == "ok" and self.fits.is_asked(n)] if with_others else [best]
        with _whole(self.folder):
            fits = {self.fits.fit(number): number for number in numbers}
            candidates, seed = Candidates(tuple((fit.design,) for fit in fits)), self.results["seed"]
            ranking = Ranking(candidates, tuple(fits), (), (), seed)
            return ranking.replacing(self.fits.with_posterior(fit, fits[fit]) for fit in ranking.leading)


@contextmanager
def _whole(folder: object) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (LookupError, TypeError, AttributeError, ValueError) as error:
        raise InputError(f"the results in {folder} are incomplete or were edited ({error!r})") from None
