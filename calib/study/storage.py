"""results.json, the files of its groups, and files that are saved alone."""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from os import PathLike
from pathlib import Path

from calib.errors import InputError
from calib.runtime.progress import stage
from calib.study.folder import read_committed
from calib.study.swap import RESULTS, kept_warning
from calib.support.arguments import a_path
from calib.support.disk import check_writable, move, spare_name, user_cache, write_atomically, writing_to
from calib.support.types import Record

FORMAT = 1


@stage("Reading the results")
def load_results(folder: str | PathLike[str]) -> Record:
    """Return the content of a results folder's `results.json`, as a dict."""
    path = a_path("folder", folder)
    try:
        path = path / RESULTS if path.is_dir() else path
        results = json.loads(read_committed(path).decode("utf-8-sig"))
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


def saved_groups(paths: Iterable[Path]) -> Iterator[Record]:
    for path in paths:
        try:
            yield json.loads(path.read_bytes())
        except (OSError, ValueError):
            raise InputError(f"{path} is missing or damaged. Run the command again to redo it") from None


def encoded(results: Record) -> bytes:
    return (json.dumps(results, allow_nan=False, ensure_ascii=False, indent=1) + "\n").encode(errors="replace")


def check_file(path: Path) -> None:
    with writing_to(path):
        if path.is_dir() or not path.name:
            raise InputError(f"{path} is a folder. Give the name of a file")
    check_writable(path.parent)


def write_alone(path: Path, content: bytes) -> list[str]:
    """Write a file outside a results folder. Return a warning if another file was in the way.

    The user's cache remembers what calib wrote, so that nothing is left beside the file. Without it, all is kept.
    """

    def receipt(written: bytes) -> Path:
        return user_cache() / "written" / hashlib.sha256(os.fsencode(path.absolute()) + written).hexdigest()[:20]

    check_file(path)
    messages, spare = [], spare_name(path, "new")
    with writing_to(path):
        if path.exists() and not path.is_file():  # such as /dev/stdout
            path.write_bytes(content)
            return []
        write_atomically(spare, content)
    try:
        if os.path.lexists(path) and (old := path.read_bytes()) != content and not os.path.exists(receipt(old)):
            move(path, kept := spare_name(path, "kept"))
            messages.append(kept_warning(path, kept))
        move(spare, path)
    except OSError as error:
        reason = f"cannot replace {path}: {error.strerror}. Is it open in another program?"
        raise InputError(" ".join([reason, f"The new file is {spare}.", *messages])) from None
    with suppress(OSError):
        write_atomically(receipt(content), b"")
    return messages
