"""Compiling the parts of the engine that every model shares. With an empty cache, a second process takes half."""

import os
import subprocess
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

from calib.engine.advance import compiled_advance
from calib.engine.cache import claim_first_use
from calib.engine.climb import compiled_climb
from calib.engine.loop import compiled_loop
from calib.engine.terms import compiled_terms

_HELPER = "import sys; sys.path[:] = sys.argv[1:]; from calib.engine.climb import compiled_climb; compiled_climb()"


@cache
def prepare(with_scatter: bool) -> None:
    helper = _start_helper()
    try:
        for part in (compiled_advance, compiled_terms):
            part()
        for form in {False, with_scatter}:
            compiled_loop(form)
        if helper:
            helper.wait()
    finally:
        if helper:
            helper.kill()
    compiled_climb()


def _start_helper() -> subprocess.Popen[bytes] | None:
    """It leaves its work in the cache. If it fails, that work is merely done here."""
    with suppress(OSError):
        if (os.cpu_count() or 1) > 1 and Path(sys.executable).stem.startswith("python") and claim_first_use():
            quiet = subprocess.DEVNULL
            return subprocess.Popen([sys.executable, "-c", _HELPER, *sys.path], stdin=quiet, stdout=quiet, stderr=quiet)
    return None
