"""A fit's forecast."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from calib._types import Record
from calib._wording import figure, listed
from calib.report import plots
from calib.report.picture import each_or_panels
from calib.report.sections.base import Part, Section
from calib.report.table import Column, Table, number, text
from calib.report.tables import chance, interval, name_of


class ForecastSection(Section):
    def fill(self, results: Record) -> None:
        for fit in results["fits"]:
            fit.setdefault("forecast", None)

    def overall(self, results: Record) -> Iterator[Part]:
        shown = [fit for fit in results["fits"] if fit["leading"] and fit["forecast"]]
        for position, fit in enumerate(shown):
            aside = (
                f"From {name_of(fit)}. The bands hold the uncertainty of its parameters, of the present numbers and of "
                "future noise, but not the chance that the model is wrong or that conditions change."
            )
            place = f"forecast-{position + 1}" if position else "forecast"
            caption = "Forecast of {}, with the band that should hold 95% of future counts.".format
            pictures = each_or_panels(place, place, fit["columns"], caption, partial(_plot, results["data"], fit))
            yield Part("Forecast", place, aside, {"Forecast": _table(fit)}, pictures, pictures_lead=True)

    def findings(self, results: Record, best: Record) -> list[str]:
        return _findings(best)

    def exports(self, results: Record) -> dict[str, Table]:
        best = next((fit for fit in results["fits"] if fit["forecast"]), None)
        return {"forecast": _table(best)} if best else {}


def _plot(data: Record, fit: Record, ax: Any, state: str) -> Any:
    return plots.forecast(ax, data, fit, [state])


def _findings(best: Record) -> list[str]:
    if not best["forecast"]:
        return []
    parts, latest = [], max(entry["time"][-1] for entry in best["forecast"]["series"].values())
    for state, entry in best["forecast"]["series"].items():
        own_time = f" (in {entry['time'][-1]:.7g})" * (entry["time"][-1] != latest)
        last = {key: values[-1] for key, values in entry["values"].items()}
        parts.append(
            f"{best['columns'][state]}{own_time} at {figure(last['median'])} (95%: {figure(last['lower'])} to "
            f"{figure(last['upper'])}; chance of having been below {entry['threshold']:,.7g}: "
            f"{chance(last['chance_below'])})"
        )
    return [f"If {best['label']} is right, the forecast for {latest:.7g} puts {listed(parts, 4)}."]


def _table(fit: Record) -> Table:
    rows = [
        {"series": fit["columns"][state], "time": time, "threshold": entry["threshold"]}
        | {key: values[i] for key, values in entry["values"].items()}
        for state, entry in fit["forecast"]["series"].items()
        for i, time in enumerate(entry["time"])
    ]
    columns = [
        text("series", "Series"),
        number("time", "Time", "{:.7g}"),
        number("median", "Median", figure),
        Column("95% band", interval, numeric=True),
        number("threshold", "Threshold", "{:,.7g}"),
        number("chance_below", "Chance below by then", chance),
    ]
    return Table(columns, rows)
