"""The `calib` command. The numerical stack is imported inside each command, so that help is instant."""

import os
import shlex
import signal
import sys
import threading
from contextlib import suppress

from calib._deferred import allow_deferring
from calib._garbage import collect_seldom

_INTERRUPTED = 130


def main() -> None:
    # The matrices are tiny, and idle BLAS threads would fight the workers for the cores.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGINT, _interrupt)
    collect_seldom()
    allow_deferring()
    from calib.cli.app import app
    from calib.cli.display import say
    from calib.errors import CalibError, InputError, Question

    try:
        app(prog_name="calib")
    except CalibError as error:
        say(f"error: {error}")
        for answer in error.answers if isinstance(error, Question) else ():
            say(f"  {shlex.join(['calib', *sys.argv[1:], *answer])}")
        sys.exit(2 if isinstance(error, InputError) else 1)


def _interrupt(*_: object) -> None:
    """Unwind, so that drafts are removed. The compiler can swallow an exception, so a timer makes sure."""
    timer = threading.Timer(1.0, _leave_now)
    timer.daemon = True
    timer.start()
    sys.unraisablehook = lambda _: None
    raise SystemExit(_INTERRUPTED)


def _leave_now() -> None:
    # A worker left behind would print a traceback when it found its pipe closed.
    processes = sys.modules.get("multiprocessing")
    for worker in processes.active_children() if processes else ():
        with suppress(OSError):
            os.kill(worker.pid, signal.SIGTERM)
    os._exit(_INTERRUPTED)
