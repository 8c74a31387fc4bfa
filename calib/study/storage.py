"""Results folders. Earlier results stay whole until the new ones are, and no file of the user's is ever lost."""

from __future__ import annotations

import hashlib
import json
import os
import re
import signal
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path

from calib._arguments import a_path
from calib._types import Record
from calib.errors import InputError

FORMAT = 1
RESULTS = "results.json"
_GROUPS = "groups"
_MANIFEST = ".calib-files.json"  # the digests of what calib wrote, so that it replaces nothing else


def load_results(folder: str | PathLike[str]) -> Record:
    """The content of a results folder's `results.json`, as a dict."""
    path = a_path("folder", folder)
    path = path / RESULTS if path.is_dir() else path
    try:
        results = json.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged, or is not a results file: {error}") from None
    version = results.get("format") if isinstance(results, dict) else None
    if isinstance(version, int) and version > FORMAT:
        raise InputError(
            f"{path} is in format {version}, and this calib reads up to {FORMAT}: upgrade to a newer calib"
        )
    if version != FORMAT or not ({"data", "fits"} <= results.keys() or "groups" in results):
        raise InputError(f"{path} is not a calib results file")
    return results


def file_of(name: str) -> str:
    """Safe on any file system, whatever the group is called."""
    digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:12]
    return f"{_GROUPS}/{re.sub('[^A-Za-z0-9]+', '_', name)[:40]}-{digest}.json"


def saved_groups(folder: Path, names: list[str]) -> Iterator[Record]:
    for name in names:
        try:
            yield json.loads((folder / file_of(name)).read_bytes())
        except (OSError, ValueError):
            raise InputError(
                f"{folder / file_of(name)} is missing or damaged. Run the command again to redo it"
            ) from None


def encoded(results: Record) -> bytes:
    return (json.dumps(results, allow_nan=False, ensure_ascii=False, indent=1) + "\n").encode(errors="replace")


@contextmanager
def writing_to(place: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write to {place}: {error.strerror}") from None


def check_writable(folder: Path) -> None:
    """Without leaving anything behind."""
    with writing_to(folder):
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        tempfile.TemporaryFile(dir=nearest).close()


def write_atomically(path: Path, content: bytes) -> None:
    with writing_to(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
        try:
            draft.write_bytes(content)
            os.replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)


def write_folder(folder: Path, files: Mapping[str, bytes | Iterator[bytes]], replacing: bool = True) -> list[str]:
    """In place of calib's earlier files, or beside them. Returns a sentence for each other file in the way."""
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".calib-", dir=folder) as staging:
            drafts = {name: Path(staging) / str(number) for number, name in enumerate(files)}
            for name, draft in drafts.items():
                with draft.open("wb") as file:
                    file.writelines([content] if isinstance(content := files[name], bytes) else content)
            with _uninterrupted():
                return _swap_in(folder, drafts, {name: [_digest(draft)] for name, draft in drafts.items()}, replacing)


def _swap_in(folder: Path, drafts: dict[str, Path], new: dict[str, list[str]], replacing: bool) -> list[str]:
    old = _read_manifest(folder)
    # Until the swap ends, either version of a file is calib's own.
    both = {name: old.get(name, []) + new.get(name, []) for name in old | new}
    write_atomically(folder / _MANIFEST, json.dumps(both).encode())

    def is_ours(name: str) -> bool:
        return (folder / name).is_file() and _digest(folder / name) in both[name]

    moved = []
    for name in sorted(drafts, key=lambda name: name == RESULTS):
        target = folder / name
        if target.parent.is_file():
            moved.append(_set_aside(target.parent))
        target.parent.mkdir(exist_ok=True)
        if os.path.lexists(target) and not is_ours(name):
            moved.append(_set_aside(target))
        os.replace(drafts[name], target)
    kept = {name: digests for name, digests in old.items() if name == RESULTS or not replacing}
    for name in old.keys() - new.keys() - kept.keys():
        if folder.resolve() in (folder / name).resolve().parents and is_ours(name):
            (folder / name).unlink()
    write_atomically(folder / _MANIFEST, json.dumps(kept | new).encode())
    return moved


def _set_aside(path: Path) -> str:
    names = (path.with_name(f"{path.stem}.kept-{number}{path.suffix}") for number in range(1, 10**6))
    spare = next(name for name in names if not os.path.lexists(name))
    path.rename(spare)
    return f"{path} was not written by calib, or was edited since. It is kept as {spare.name}."


def _read_manifest(folder: Path) -> dict[str, list[str]]:
    with suppress(OSError, ValueError, AttributeError, TypeError):
        return {name: list(digests) for name, digests in json.loads((folder / _MANIFEST).read_bytes()).items()}
    return {}


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and a polite kill for the moment that the renames take."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    before = {
        kind: signal.signal(kind, lambda number, _: caught.append(number)) for kind in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for kind, handler in before.items():
            signal.signal(kind, handler)
        for number in caught[:1]:
            signal.raise_signal(number)
