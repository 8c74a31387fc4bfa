"""Running tasks in this process or on the local cores, with a progress bar on a terminal."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from calib.errors import InputError

Result = TypeVar("Result")

_WORTH_STARTING = 6  # a worker takes a second or two to import the numerical stack


class Workers:
    """Results never depend on where a task ran. `jobs=None` uses every core."""

    def __init__(self, jobs: int | None) -> None:
        if jobs is not None and (not isinstance(jobs, int) or jobs < 1):
            raise InputError(f"jobs must be a whole number, 1 or more, not {jobs!r}")
        self._jobs, self._started = jobs, False

    def map(self, function: Callable[[Any], Result], items: Sequence[Any], description: str) -> list[Result]:
        return list(with_progress(self._results(function, items), len(items), description))

    def _results(self, function: Callable[[Any], Result], items: Sequence[Any]) -> Iterable[Result]:
        if self._jobs == 1 or len(items) < (2 if self._started else _WORTH_STARTING):
            return map(function, items)
        import joblib

        self._started = True
        pool = joblib.Parallel(self._jobs or -1, return_as="generator", batch_size=1, max_nbytes=None)
        return pool(joblib.delayed(function)(item) for item in items)


def with_progress(results: Iterable[Result], total: int, description: str) -> Iterator[Result]:
    if not (sys.stderr and sys.stderr.isatty()):
        yield from results
        return
    from rich.console import Console
    from rich.progress import track

    yield from track(results, description, total, console=Console(stderr=True), transient=True)
