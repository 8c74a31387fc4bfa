"""A figure as a value, and its rendering. matplotlib is slow to import, so it waits until something is drawn."""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SETTINGS = {"font.size": 9, "svg.fonttype": "none", "svg.hashsalt": "calib", "text.parse_math": False}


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
    import matplotlib.style
    from matplotlib.figure import Figure

    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings(action="ignore"):
        figure = Figure(picture.size)
        picture.draw(figure)
        svg, png = io.BytesIO(), io.BytesIO()
        figure.savefig(svg, format="svg", dpi=130, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
        figure.savefig(png, format="png", dpi=150, pil_kwargs={"compress_level": 1})
    return svg.getvalue(), png.getvalue()


def one(plot: Callable[..., Axes], *arguments: object) -> Callable[[Figure], object]:
    return partial(on_axes, plot, arguments, (0.15, 0.14, 0.82, 0.69))


def on_axes(
    plot: Callable[..., Axes], arguments: tuple, box: tuple[float, float, float, float], figure: Figure
) -> None:
    ax = plot(figure.add_axes(box), *arguments)
    # A layout engine would take longer than the drawing, so long tick labels are given room by their length.
    longest = max((len(label.get_text()) for label in ax.get_yticklabels()), default=0) if ax.axison else 0
    left = min(max(box[0], 0.075 * bool(ax.get_ylabel()) + 0.03 + 0.017 * longest), 0.5) if longest else box[0]
    ax.set_position((left, box[1], box[0] + box[2] - left, box[3]))
