"""A figure as a value, and its rendering. matplotlib is slow to import, so it waits until something is drawn."""

from __future__ import annotations

import io
import math
import re
import threading
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_APART, _MOST_PANELS, _PANEL_COLUMNS = 4, 18, 3
_BOX = (0.15, 0.14, 0.8, 0.69)  # left, bottom, width and height
_NOT_IN_XML = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]|\xef\xbf[\xbe\xbf]")
_SETTINGS = {"font.size": 9, "svg.fonttype": "none", "svg.hashsalt": "calib", "text.parse_math": False}
_SETTINGS["axes.titley"] = 1.0  # otherwise every drawing measures the axes, to place a title
_rendering = threading.Lock()  # matplotlib's settings are common to all threads


@dataclass(frozen=True)
class Picture:
    name: str  # of its files
    place: str  # in the page
    caption: str  # its alternative text too
    draw: Callable[[Figure], object]
    size: tuple[float, float] = (4.4, 3.2)
    wide: bool = False


def render(picture: Picture) -> tuple[bytes, bytes]:
    """Return a picture as SVG and PNG, whatever the user's own matplotlib settings are."""
    import matplotlib.style
    from matplotlib.figure import Figure

    # Such as a glyph that the font lacks. `catch_warnings` would be unsafe in threads, so this names calib's own.
    warnings.filterwarnings("ignore", category=UserWarning, module=r"calib\.report\.")
    with _rendering, matplotlib.style.context(["default", _SETTINGS]), np.errstate(all="ignore"):
        figure = Figure(picture.size)
        picture.draw(figure)
        svg, png = io.BytesIO(), io.BytesIO()
        figure.savefig(svg, format="svg", dpi=130, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
        figure.set_layout_engine("none")  # the layout stands
        figure.savefig(png, format="png", dpi=150, pil_kwargs={"compress_level": 1})
    return _NOT_IN_XML.sub(b" ", svg.getvalue()), png.getvalue()


def on_axes(plot: Callable[..., Axes], *arguments: object, box: tuple = _BOX) -> Callable[[Figure], None]:
    """Return a function that draws `plot(ax, *arguments)` on a figure's single axes."""

    def draw(figure: Figure) -> None:
        ax = plot(figure.add_axes(box), *arguments)
        # A layout engine would take longer than the drawing, so long tick labels are given room by their length.
        longest = max((len(label.get_text()) for label in ax.get_yticklabels()), default=0) if ax.axison else 0
        left = min(max(box[0], (0.075 if ax.get_ylabel() else 0) + 0.03 + 0.017 * longest), 0.5) if longest else box[0]
        ax.set_position((left, box[1], box[0] + box[2] - left, box[3]))

    return draw


def each_or_panels(
    name: str,
    place: str,
    subjects: Mapping[str, str],
    caption: Callable[[str], str],
    plot: Callable[[Axes, str], Axes],
    most_apart: int = _MOST_APART,
) -> list[Picture]:
    """Return a picture for each of a few subjects, or one with a panel for each. `subjects` maps to titles."""
    if len(subjects) <= most_apart:
        return [
            Picture(f"{name}-{number}", place, caption(title), on_axes(plot, subject))
            for number, (subject, title) in enumerate(subjects.items(), 1)
        ]
    shown = dict(list(subjects.items())[:_MOST_PANELS])
    which = f"the first {len(shown)} of {len(subjects)} series" if len(shown) < len(subjects) else "each series"
    size = (6.4, 0.55 + max(1.4 * math.ceil(len(shown) / _PANEL_COLUMNS), 2.2))
    return [Picture(name, place, caption(which), partial(_panels, plot, shown), size, wide=True)]


def _panels(plot: Callable[[Axes, str], Axes], subjects: Mapping[str, str], figure: Figure) -> None:
    rows, height = math.ceil(len(subjects) / _PANEL_COLUMNS), figure.get_figheight()
    edges = {"left": 0.08, "right": 0.98, "top": 1 - 0.6 / height, "bottom": 0.3 / height}
    grid = figure.add_gridspec(rows, min(len(subjects), _PANEL_COLUMNS), **edges, hspace=0.55, wspace=0.35)
    for number, (subject, title) in enumerate(subjects.items()):
        ax = plot(figure.add_subplot(grid[number]), subject)
        if legend := ax.get_legend():
            legend.remove()
        if not number:
            handles, labels = ax.get_legend_handles_labels()
            labels = ["counts" if label.strip() == title else label.strip() for label in labels]
            figure.legend(
                handles, labels, loc="upper center", ncols=5, frameon=False, fontsize="small", columnspacing=1
            )
        ax.set(xlabel="", ylabel="")
        ax.set_title(title, fontsize="small", loc="left", pad=2, parse_math=False)
        ax.tick_params(labelsize="small")
        ax.locator_params("x" if ax.get_yscale() == "log" else "both", nbins=3)
