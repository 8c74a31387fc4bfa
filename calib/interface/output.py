"""Writing results, with their tables and report."""

import warnings
from collections.abc import Iterator
from pathlib import Path

from calib._parallel import Workers
from calib._types import Record
from calib.report.groups import group_files
from calib.report.page import REPORT, report_files, table_files
from calib.study.storage import RESULTS, encoded, saved_groups, write_atomically, write_folder


def save_folder(
    results: Record, folder: Path, workers: Workers, *, report: bool = True, rebuild: bool = False
) -> list[str]:
    """Returns what the user should know of files that were in the way. A rebuild leaves results.json alone."""
    files: dict[str, bytes | Iterator[bytes]] = {} if rebuild else {RESULTS: encoded(results)}
    if "groups" in results:
        names = [group["group"] for group in results["groups"]]
        files |= group_files(results, lambda: saved_groups(folder, names), report)
    else:
        files.update(table_files(results))
        files.update(report_files(results, workers.local().map) if report else {})
    return write_folder(folder, files)


def save_report(results: Record, path: Path, workers: Workers) -> Path:
    """The page alone for a path that ends in .html, and otherwise a whole results folder."""
    if path.suffix.lower() in (".html", ".htm"):
        write_atomically(path, report_files(results, workers.map)[REPORT])
        return path
    for sentence in save_folder(results, path, workers):
        warnings.warn(sentence, stacklevel=3)
    return path / REPORT
