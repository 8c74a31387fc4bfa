"""Care for a program that embeds Python, such as R or QGIS."""

import ctypes
import os
import re
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_is_worker = False


def become_a_worker() -> None:
    global _is_worker
    _is_worker = True


def is_worker() -> bool:
    """Whether this process works for another, which has the terminal and shares out the cores."""
    return _is_worker


def can_start_python() -> bool:
    """Whether `sys.executable` is Python. In an embedded or frozen program it is that program."""
    name = os.path.basename(sys.executable or "")
    return bool(re.search("python|pypy", name, re.IGNORECASE)) and not getattr(sys, "frozen", False)


@contextmanager
def signal_handler(handler: Any, *signals: int) -> Iterator[None]:
    """Install a handler for the length of the block, where the earlier one can be put back."""
    is_main = threading.current_thread() is threading.main_thread()
    # Python knows nothing of a handler that was set in C: it reports None, or the one that it last set itself.
    get = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
    put = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)(("PyOS_setsig", ctypes.pythonapi))
    known = [number for number in signals if is_main and signal.getsignal(number) is not None]
    previous = [(number, get(number), signal.signal(number, handler)) for number in known]
    try:
        yield
    finally:
        for number, in_c, in_python in previous:
            signal.signal(number, in_python)
            if get(number) != in_c:
                put(number, in_c)
