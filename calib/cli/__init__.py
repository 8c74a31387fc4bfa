"""The `calib` command. The numerical stack is imported inside each command, so that help is instant."""

import os
import signal
import sys
import threading
import warnings
from contextlib import redirect_stdout, suppress
from typing import Any

from calib.errors import CalibError, CalibWarning, InputError, Question, is_debugging
from calib.runtime.garbage_collection import collect_seldom
from calib.support.wording import command_of

_INTERRUPTED = 130


def main() -> None:
    # The matrices are tiny, and idle BLAS threads would fight the workers for the cores.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # Jupyter exports a backend that matplotlib refuses in any environment but the kernel's.
    os.environ["MPLBACKEND"] = "agg"
    if sys.stdout is None:
        sys.exit("error: standard output is closed. To discard it, send it to the null device")
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGINT, _interrupt)
    collect_seldom()
    with warnings.catch_warnings(), redirect_stdout(_Output(sys.stdout)):
        warnings.showwarning = _show_warning
        sys.exit(_status())


def _status() -> int:
    from calib.cli.app import app
    from calib.cli.display import say

    try:
        status = app(args=sys.argv[1:] or ["--help"], prog_name="calib", standalone_mode=False)
        sys.stdout.flush()
        return status or (0 if sys.argv[1:] else 2)
    except BrokenPipeError:  # its reader, such as head, has what it wanted
        return 1
    except CalibError as error:
        with suppress(CalibError, BrokenPipeError):
            sys.stdout.flush()
        say(f"error: {error}")
        if isinstance(error, Question):
            for answer in error.answers:
                say(f"  {command_of([*sys.argv[1:], *answer])}")
        return 2 if isinstance(error, InputError) else 1
    except Exception as error:
        if usage_message := getattr(error, "format_message", None):
            say(f"error: {usage_message()} Add --help for the options.")
            return 2
        if is_debugging():
            raise
        say(f"error: calib failed unexpectedly ({error!r}). Set CALIB_DEBUG=1 to see where.")
        return 1


class _Output:
    """Standard output, whose first failure is an error of calib's own. What is written after that is dropped."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        return self._guarded(self._stream.write, text) if text != "" else 0

    def flush(self) -> None:
        self._guarded(self._stream.flush)

    def _guarded(self, action: Any, *arguments: str) -> Any:
        try:
            return action(*arguments)
        except OSError as error:
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())
            if isinstance(error, BrokenPipeError):
                raise
            raise CalibError(f"cannot write to standard output: {error.strerror}") from None


def _show_warning(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
    """Print calib's own warnings, and hide a library's, which mean nothing to a user."""
    if issubclass(category, CalibWarning) or is_debugging():
        print(f"warning: {message}", file=sys.stderr)


def _interrupt(*_: object) -> None:
    """Unwind, so that drafts are removed. The compiler can swallow an exception, so a timer makes sure."""
    timer = threading.Timer(1.0, _exit_now)
    timer.daemon = True
    timer.start()
    sys.unraisablehook = lambda _: None
    raise SystemExit(_INTERRUPTED)


def _exit_now() -> None:
    # A worker left behind would print a traceback when it found its pipe closed.
    if processes := sys.modules.get("multiprocessing"):
        for worker in processes.active_children():
            with suppress(OSError):
                os.kill(worker.pid, signal.SIGTERM)
    os._exit(_INTERRUPTED)
