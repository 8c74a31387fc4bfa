"""Which figures a report has, what each says in words, and their rendering."""

from __future__ import annotations

import io
import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import matplotlib
import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from calib._types import Record
from calib._wording import listed
from calib.report import plots, uncertainty_plots

_SETTINGS = {"font.size": 9, "svg.fonttype": "none", "svg.hashsalt": "calib", "text.parse_math": False}
_PROFILE_COLUMNS = 3


@dataclass(frozen=True)
class Picture:
    name: str  # of its files
    place: str  # in the page
    caption: str  # its alternative text too
    draw: Callable[[Figure], object]
    size: tuple[float, float] = (4.4, 3.2)
    wide: bool = False


def render(picture: Picture) -> tuple[bytes, bytes]:
    """SVG and PNG, whatever the user's own matplotlib settings are."""
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings(action="ignore"):
        figure = Figure(picture.size)
        picture.draw(figure)
        svg, png = io.BytesIO(), io.BytesIO()
        figure.savefig(svg, format="svg", dpi=130, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
        figure.savefig(png, format="png", dpi=150, pil_kwargs={"compress_level": 1})
    return svg.getvalue(), png.getvalue()


def _one(plot: Callable[..., Axes], *arguments: object) -> Callable[[Figure], object]:
    return partial(_on_axes, plot, arguments, (0.15, 0.14, 0.82, 0.69))


def _on_axes(
    plot: Callable[..., Axes], arguments: tuple, box: tuple[float, float, float, float], figure: Figure
) -> None:
    ax = plot(figure.add_axes(box), *arguments)
    # A layout engine would take longer than the drawing, so long tick labels are given room by their length.
    longest = max((len(label.get_text()) for label in ax.get_yticklabels()), default=0) if ax.axison else 0
    left = min(max(box[0], 0.075 * bool(ax.get_ylabel()) + 0.03 + 0.017 * longest), 0.5) if longest else box[0]
    ax.set_position((left, box[1], box[0] + box[2] - left, box[3]))


def _profiles(fit: Record, figure: Figure) -> None:
    names = list(fit["details"]["profiles"])
    rows, height = math.ceil(len(names) / _PROFILE_COLUMNS), figure.get_figheight()
    grid = figure.add_gridspec(
        rows, _PROFILE_COLUMNS, left=0.08, right=0.97, top=1 - 0.1 / height, bottom=0.5 / height, hspace=0.7
    )
    for number, name in enumerate(names):
        uncertainty_plots.profile(figure.add_subplot(grid[number]), fit, name, compact=True)
    figure.supylabel("drop in log-likelihood", fontsize="medium", x=0.005)


def pictures(results: Record) -> Iterator[Picture]:
    data = results["data"]
    columns = listed(entry["column"] for entry in data["series"].values())
    kind = "Simulated counts" if data["simulated"] else "Counts"
    yield Picture("data", "data", f"{kind} of {columns} through time.", _one(plots.census, data))
    for rank, fit in enumerate(results["fits"], 1):
        if fit["leading"]:
            yield from _of_fit(data, fit, f"fit-{rank}")
    for number, paper in enumerate(results["papers"], 1):
        for comparison in paper["comparisons"]:
            fit, place = results["fits"][comparison["fit"]], f"paper-{number}-{comparison['fit'] + 1}"
            if rows := uncertainty_plots.forest_rows(fit, paper["key"]):
                caption = (
                    f"Fitted values over those of {paper['key']}. An interval that "
                    "crosses 1 agrees with the paper; an arrow runs on."
                )
                yield Picture(f"{place}-ratios", place, caption, _one(uncertainty_plots.forest, rows))
            if comparison["curve"]:
                ours = ", with our reconstruction of the values that it omits" * comparison["curve_is_reconstructed"]
                caption = (
                    f"The run of {paper['key']}{ours}, started at the first census and drawn over the {kind.lower()}."
                )
                yield Picture(
                    f"{place}-curve",
                    place,
                    caption,
                    _one(plots.papers_curve, data, fit, comparison["curve"], paper["key"]),
                )
    for number, check in enumerate(results["checks"], 1):
        caption = f"{check['title']}, in {check['label']}."
        yield Picture(f"check-{number}", f"check-{number}", caption, _one(plots.measured_check, data, check))


def _of_fit(data: Record, fit: Record, place: str) -> Iterator[Picture]:
    details = fit["details"]
    for number, (state, column) in enumerate(fit["columns"].items(), 1):
        if "band" in details:
            caption = f"Counts of {column}, the fitted curve, and the band that should hold 95% of counts."
        else:
            caption = (
                f"Counts of {column}, each predicted from those before it. The dashed curve is the model left to "
                "itself from its initial state: it is not what was fitted."
            )
        yield Picture(f"{place}-series-{number}", place, caption, _one(plots.fit, data, fit, [state]))
        if fit["forecast"]:
            caption = f"Forecast of {column}, with the band that should hold 95% of future counts."
            yield Picture(f"forecast-{number}", "forecast", caption, _one(plots.forecast, data, fit, [state]))
    if "phase" in details:
        caption = (
            "Phase plane. Each species holds steady along its own line (its "
            "nullcline), and equilibria lie where they meet."
        )
        yield Picture(f"{place}-phase", place, caption, _one(plots.phase_plane, data, fit))
    caption = "Residuals through time. They should scatter without runs, 95% of them inside the grey band."
    yield Picture(f"{place}-residuals", place, caption, _one(plots.residuals, data, fit))
    if details["profiles"]:
        caption = (
            "Profile likelihoods. The 95% interval is where a curve lies under the dotted line; "
            "a curve that never reaches it leaves that end open."
        )
        size = (6.4, 0.2 + 1.35 * math.ceil(len(details["profiles"]) / _PROFILE_COLUMNS))
        yield Picture(f"{place}-profiles", f"{place}-profiles", caption, partial(_profiles, fit), size, wide=True)
    if fit["posterior"]:
        caption = (
            "The posterior: each parameter's histogram, and each pair's draws. "
            "A row or column spans the range written at its histogram."
        )
        draw = partial(_on_axes, uncertainty_plots.corner, (fit,), (0.01, 0.01, 0.98, 0.98))
        yield Picture(f"{place}-corner", f"{place}-posterior", caption, draw, (6.4, 5.2), wide=True)
        caption = (
            "The median of each ensemble through the kept steps. "
            "Lines that overlap and do not drift show that they agree."
        )
        yield Picture(f"{place}-chains", f"{place}-posterior", caption, _one(uncertainty_plots.chains, fit), (4.4, 3.8))
