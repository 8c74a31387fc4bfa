"""The public result of `calib.fit`."""

from __future__ import annotations

from dataclasses import asdict, fields
from html import escape
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from calib._parallel import Workers
from calib._types import Record
from calib.errors import InputError, unknown
from calib.fitting.result import Estimate
from calib.interface.comparison import Comparison
from calib.papers.verdicts import Verdict, judge
from calib.selection.candidates import Candidates, add_null
from calib.study.fit_records import fit_record
from calib.study.records import data_record, plain
from calib.study.reviews import PaperLike, candidate_papers, find_reviews

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Fit(Estimate):
    """One model under one error model, at its maximum likelihood.

    Each `plot` method draws on `ax`, or on a new figure's axes, and returns them.
    """

    def reported(self, paper: PaperLike | None = None) -> pd.DataFrame:
        """Fitted against reported values, with a verdict on each: for one paper, or all whose species match."""
        papers = candidate_papers([paper])[:1] if paper else candidate_papers([])
        reviews = find_reviews([self], papers)
        if paper and not reviews:
            raise InputError(f"{papers[0][0].key} reports no values for {self.label}")
        rows = [asdict(verdict) for review in reviews for verdict in judge(review.paper, review.reported, self)]
        return pd.DataFrame(rows, columns=[field.name for field in fields(Verdict)])

    def report(self, path: str | PathLike[str], *, papers: list[PaperLike] | None = None, title: str = "") -> Path:
        """As `Comparison.report`, for this fit beside the null model."""
        candidates = Candidates([[self._case]])
        add_null(self._case.census, candidates)
        return Comparison(candidates, self._seed, Workers(1), Fit, done=self).report(path, papers=papers, title=title)

    def plot(self, ax: Axes | None = None, series: str | None = None) -> Axes:
        """The counts against the fit: one `series` (a column or a state), or all on a logarithmic axis."""
        from calib.report import plots

        return plots.fit(_axes(ax), *self._records(), self._states(series))

    def plot_residuals(self, ax: Axes | None = None) -> Axes:
        from calib.report import plots

        return plots.residuals(_axes(ax), *self._records())

    def plot_phase(self, ax: Axes | None = None) -> Axes:
        """The phase plane, with nullclines and equilibria."""
        from calib.report import plots

        data, record = self._records()
        if "phase" not in record["details"]:
            raise InputError("a phase plane needs two states, both counted, and equations that do not change with time")
        return plots.phase_plane(_axes(ax), data, record)

    def plot_profile(self, parameter: str, ax: Axes | None = None) -> Axes:
        from calib.report import uncertainty_plots

        self.profile()
        if parameter not in (self._profiles or {}):
            raise InputError(f"no such profile: {unknown('parameter', parameter, self._profiles or {})}")
        return uncertainty_plots.profile(_axes(ax), self._records()[1], parameter)

    def plot_posterior(self, ax: Axes | None = None) -> Axes:
        """A corner plot of the posterior, which is sampled first if need be."""
        from calib.report import uncertainty_plots

        if not self._posterior:
            self.sample()
        return uncertainty_plots.corner(_axes(ax), self._records()[1])

    def plot_forecast(self, ax: Axes | None = None, series: str | None = None) -> Axes:
        """The last forecast made."""
        from calib.report import plots

        if not self._forecast:
            raise InputError("there is no forecast to plot yet: call forecast() first")
        return plots.forecast(_axes(ax), *self._records(), self._states(series))

    def _repr_html_(self) -> str:
        table = self.parameters.assign(flags=lambda rows: rows["flags"].map(", ".join))
        warnings = "".join(f"<li>{escape(sentence)}</li>" for sentence in self.warnings)
        return (
            f"<p>{escape(repr(self)[1:-1])}</p>"
            f"{table.to_html(float_format='{:.4g}'.format, na_rep='')}<ul>{warnings}</ul>"
        )

    def _records(self) -> tuple[Record, Record]:
        return plain(data_record(self._case)), plain(fit_record(self, detailed=True))

    def _states(self, series: str | None) -> list[str]:
        columns = self._case.counts.columns
        states = [state for state, column in columns.items() if series in (None, state, column)]
        if not states:
            raise InputError(unknown("series", str(series), [*columns.values(), *columns]))
        return states


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]
