"""Running tasks in this process, on the local cores or on a Dask cluster. Results never depend on where."""

from __future__ import annotations

import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import nullcontext
from functools import cached_property, partial
from itertools import islice
from numbers import Integral
from typing import Any, TypeVar

from calib.errors import CalibError, CalibWarning, InputError, is_debugging
from calib.runtime.garbage_collection import collect_seldom
from calib.runtime.host import become_a_worker, can_start_python, signal_handler
from calib.runtime.progress import with_progress

Result = TypeVar("Result")

_WORTH_STARTING = 6  # a worker takes a second or two to import the numerical stack
_LARGEST_BUNDLE = 32
_MOST, _MOST_ON_WINDOWS = 1024, 60  # Windows cannot wait for more processes at once


class WorkerDied(CalibError):
    """A task took down its process more than once."""


class Workers:
    """A pool of `jobs` processes (None for every core), or the Dask cluster at the address `scheduler`."""

    def __init__(self, jobs: int | None, scheduler: str | None = None) -> None:
        if jobs is not None and (not isinstance(jobs, Integral) or jobs < 1):
            raise InputError(f"jobs must be a whole number, 1 or more, not {jobs!r}")
        self.jobs, self._started = jobs and int(jobs), False
        self._pool: Any = _LocalPool(self.jobs)
        if scheduler:
            from calib.runtime.cluster import Cluster

            self._pool = Cluster(scheduler)

    @classmethod
    def of_their_own(cls, most: int) -> Workers:
        """Workers for a few long tasks, on up to every core. No other pool shares their processes."""
        import loky

        own = cls(min(most, int(loky.cpu_count())))
        own._pool, own._started = _LocalPool(own.jobs, is_shared=False), True
        return own

    @property
    def at_once(self) -> int:
        """How many tasks run side by side, without starting any more processes."""
        return self._pool.size if self._started or not isinstance(self._pool, _LocalPool) else 1

    def local(self) -> Workers:
        return self if isinstance(self._pool, _LocalPool) else Workers(self.jobs)

    def map(self, function: Callable[[Any], Result], items: Sequence[Any], description: str) -> list[Result]:
        results = dict(self.as_finished(function, items, len(items), description))
        for result in results.values():
            if isinstance(result, WorkerDied):
                raise result
        return [results[number] for number in range(len(items))]  # type: ignore[misc]

    def as_finished(
        self, function: Callable[[Any], Result], items: Iterable[Any], total: int, description: str
    ) -> Iterator[tuple[int, Result | WorkerDied]]:
        """Yield each item's number and result as it finishes. Only a few items are taken at a time."""
        return with_progress(self._runner(total)(function, enumerate(items)), description, total)

    def in_bundles(
        self, function: Callable[[list[Any]], list[Result]], items: Iterable[Any], total: int, description: str
    ) -> Iterator[tuple[int, Result | WorkerDied]]:
        """Yield each item's number and result, for a function that takes a list of items and is faster so."""
        return with_progress(self._run_bundles(function, enumerate(items), total), description, total)

    def _run_bundles(
        self, function: Callable[[list[Any]], list[Any]], items: Iterator[tuple[int, Any]], total: int
    ) -> Iterator[tuple[int, Any]]:
        """Run bundles that grow to about a second's work, so that little is lost to a kill and no worker idles."""
        run, timed, size = self._runner(total), partial(_timed, function), 1
        most = _LARGEST_BUNDLE if run is _run_serially else max(min(_LARGEST_BUNDLE, total // (4 * self._pool.size)), 1)
        bundles = iter(lambda: list(islice(items, size)), [])
        for bundle, outcome in run(timed, ((bundle, [item for _, item in bundle]) for bundle in bundles)):
            if isinstance(outcome, WorkerDied):
                singly = ((number, [item]) for number, item in bundle)
                retries = run(timed, singly) if len(bundle) > 1 else [(bundle[0][0], outcome)]
                yield from ((number, own if isinstance(own, WorkerDied) else own[1][0]) for number, own in retries)
            else:
                seconds, results = outcome
                size = max(min(int(len(bundle) / max(seconds, 1e-3)), 4 * size, most), 1)
                yield from zip([number for number, _ in bundle], results, strict=True)

    def _runner(self, total: int) -> Callable[[Callable[[Any], Any], Iterator[tuple[Any, Any]]], Iterator[Any]]:
        is_small = self.jobs == 1 or total < (2 if self._started else _WORTH_STARTING)
        if isinstance(self._pool, _LocalPool) and (is_small or self._pool.size == 1):
            return _run_serially
        self._started = True
        return self._run_in_pool

    def close(self) -> None:
        self._pool.stop()

    def _run_in_pool(
        self, function: Callable[[Any], Any], items: Iterator[tuple[int, Any]]
    ) -> Iterator[tuple[int, Any]]:
        pool = self._pool
        running: dict[Future[Any], tuple[int, Any]] = {}
        try:
            while True:
                for task in islice(items, max(3 * pool.size - len(running), 0)):
                    running[pool.submit(function, task[1])] = task
                if not running:
                    return
                for future in pool.finished(running):
                    number, item = running.pop(future)
                    if isinstance(future.exception(), pool.crash_error):
                        # A death fails every task that was under way. Alone, the one at fault shows itself.
                        for other in running:
                            pool.finished([other])
                        pool.finished([future := pool.submit(function, item)])
                    died = isinstance(future.exception(), pool.crash_error)
                    yield number, WorkerDied("its worker process died twice") if died else future.result()
        except BaseException:
            pool.stop()
            raise


def _run_serially(function: Callable[[Any], Any], items: Iterator[tuple[Any, Any]]) -> Iterator[tuple[Any, Any]]:
    return ((tag, function(item)) for tag, item in items)


def _timed(function: Callable[[Any], Result], item: Any) -> tuple[float, Result]:
    started = time.perf_counter()
    result = function(item)
    return time.perf_counter() - started, result


class _LocalPool:
    def __init__(self, jobs: int | None, is_shared: bool = True) -> None:
        self._jobs, self._is_shared = jobs, is_shared
        self._executor: Any = None

    @cached_property
    def size(self) -> int:
        import loky

        if not can_start_python():
            text = f"One process does all the work, because sys.executable ({sys.executable!r}) is not Python."
            warnings.warn(text, CalibWarning, stacklevel=1)
            return 1
        return min(self._jobs or int(loky.cpu_count()), _MOST_ON_WINDOWS if sys.platform == "win32" else _MOST)

    @property
    def crash_error(self) -> type[Exception]:
        from loky.process_executor import TerminatedWorkerError

        return TerminatedWorkerError

    def submit(self, function: Callable[[Any], Any], item: Any) -> Future[Any]:
        import loky

        threads = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        # The first task starts the processes, which must ignore Ctrl-C. During any other it would be lost for nothing.
        with nullcontext() if self._executor else signal_handler(signal.SIG_IGN, signal.SIGINT):
            settings = {"timeout": 120, "initializer": _initialise_worker, "initargs": (os.getpid(),), "env": threads}
            if self._is_shared:  # this also replaces a pool that a death has broken
                self._executor = loky.get_reusable_executor(self.size, **settings)
            self._executor = self._executor or loky.ProcessPoolExecutor(self.size, **settings)
            return self._executor.submit(function, item)

    def finished(self, futures: Iterable[Future[Any]]) -> set[Future[Any]]:
        return wait(futures, return_when=FIRST_COMPLETED).done

    def stop(self) -> None:
        if self._executor:
            feeders = [thread for thread in threading.enumerate() if thread.name == "QueueFeederThread"]
            self._executor.shutdown(kill_workers=True)
            self._executor = None
            # One that is still releasing the queue's locks when Python exits is reported as a leak.
            for thread in feeders:
                thread.join(0.3)


def _initialise_worker(parent: int) -> None:
    def watch() -> None:
        if sys.platform == "win32":  # where an orphan keeps its parent's number
            import _winapi

            _winapi.WaitForSingleObject(_winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent), _winapi.INFINITE)
        while sys.platform != "win32" and os.getppid() == parent:
            time.sleep(0.3)
        os._exit(1)

    become_a_worker()
    collect_seldom()
    if not is_debugging():
        warnings.simplefilter("ignore")
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
