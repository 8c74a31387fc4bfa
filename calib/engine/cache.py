"""Compiled functions, kept in the user's cache folder. One that is read-only or damaged costs time and nothing else."""

import hashlib
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

import llvmlite

from calib.engine.machine_code import Module, linked, object_code, processor
from calib.support.disk import try_writing_in, user_cache, write_atomically

_SOURCES = (Path(__file__).parent, Path(__file__).parents[1] / "noise" / "families")
_DIGITS = 20
_lock = threading.RLock()
_addresses: dict[str, int] = {}


@cache
def _version() -> str:
    sources = b"".join(path.read_bytes() for folder in _SOURCES for path in sorted(folder.glob("*.py")))
    return _digest(sources + f"{llvmlite.__version__}{processor()}".encode())


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:_DIGITS]


def cache_folder() -> Path:
    return user_cache() / _version()


def can_store() -> bool:
    try:
        cache_folder().mkdir(parents=True, exist_ok=True)
        try_writing_in(cache_folder())
    except OSError:
        return False
    return True


def is_cached(key: str) -> bool:
    return key in _addresses or _read(cache_folder() / _name(key)) is not None


def _name(key: str) -> str:
    return f"calib_{_digest(key.encode(errors='backslashreplace'))}"


def compiled(key: str, write: Callable[[], Module | None]) -> int:
    """The address of the function that `key` stands for, or 0 if there is no such function.

    Where it is not in the cache, `write` gives its module.
    """
    with _lock:
        if key not in _addresses:
            name = _name(key)
            if (code := _read(path := cache_folder() / name)) is None:
                code, stands_alone = object_code(module, name) if (module := write()) else (b"", True)
                with suppress(OSError):
                    if stands_alone:  # or it could be linked only where numba has been at work
                        write_atomically(path, _digest(code).encode() + code)
            _addresses[key] = linked(code, name) if code else 0
        return _addresses[key]


def _read(path: Path) -> bytes | None:
    """An entry, if it follows its own digest: damaged code would run in silence."""
    with suppress(OSError):
        content = path.read_bytes()
        if content[:_DIGITS] == _digest(content[_DIGITS:]).encode():
            return content[_DIGITS:]
    return None
