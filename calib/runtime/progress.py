"""The stages of a long wait, shown on a terminal while they last. Anywhere else nothing is written."""

import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

from calib.runtime.host import is_worker

Item = TypeVar("Item")

_PATIENCE = 0.5  # seconds of work that pass unannounced
_BAR = 24  # characters


@dataclass(eq=False)
class Stage:
    description: str
    total: int | None  # of its steps, if that is known
    done: int = 0
    began: float = field(default_factory=time.monotonic)


class _Display:
    """The stages under way, from the outermost. A timer starts the drawing, which rich then keeps up to date."""

    def __init__(self) -> None:
        self.stages: list[Stage] = []
        self._live: Any = None
        self._timer = threading.Timer(_PATIENCE, self._show)
        self._timer.daemon = True
        self._timer.start()

    def close(self) -> None:
        self._timer.cancel()
        self._timer.join()
        if self._live:
            self._live.stop()

    def _show(self) -> None:
        from rich.console import Console
        from rich.live import Live

        self._live = Live(
            console=Console(stderr=True), get_renderable=self._lines, transient=True, redirect_stdout=False
        )
        self._live.start(refresh=True)

    def _lines(self) -> Any:
        """A line for the innermost stage, and for each outer one that counts its steps."""
        from rich.progress_bar import ProgressBar
        from rich.table import Table

        table, stages = Table.grid(padding=(0, 2)), list(self.stages)
        for one in stages:
            if one.total or one is stages[-1]:
                steps = f"{one.done:,} of {one.total:,}" if one.total else ""
                seconds = f"{time.monotonic() - one.began:.0f} s"
                table.add_row(one.description, ProgressBar(one.total, one.done, width=_BAR), steps, seconds)
        return table


_displays: list[_Display] = []  # at most one


@contextmanager
def stage(description: str, total: int | None = None) -> Iterator[Stage]:
    """Name the work of a block or a function. If it has a `total` of steps, it counts them in `done`."""
    own = Stage(description, total if total and total > 1 else None)
    is_seen = sys.stderr and sys.stderr.isatty() and threading.current_thread() is threading.main_thread()
    if not is_seen or is_worker():
        yield own
        return
    if not _displays:
        _displays.append(_Display())
    (stages := _displays[0].stages).append(own)
    try:
        yield own
    finally:
        stages.remove(own)
        if not stages:
            _displays.pop().close()


def with_progress(items: Iterable[Item], description: str, total: int) -> Iterator[Item]:
    """The items, each of which is a step of a stage."""
    with stage(description, total) as own:
        for item in items:
            yield item
            own.done += 1
