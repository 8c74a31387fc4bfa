"""Writing results, with their tables and report."""

import warnings
from pathlib import Path

from calib._parallel import Workers
from calib._types import Record
from calib.report.page import REPORT, report_files, table_files
from calib.study.storage import RESULTS, encoded, write_atomically, write_folder


def save_folder(
    results: Record, folder: Path, workers: Workers, *, report: bool = True, rebuild: bool = False
) -> list[str]:
    """Returns what the user should know of files that were in the way. A rebuild leaves results.json alone."""
    files = table_files(results) | ({} if rebuild else {RESULTS: encoded(results)})
    return write_folder(folder, files | (report_files(results, workers.map) if report else {}))


def save_report(results: Record, path: Path, workers: Workers) -> Path:
    """The page alone for a path that ends in .html, and otherwise a whole results folder."""
    if path.suffix.lower() in (".html", ".htm"):
        write_atomically(path, report_files(results, workers.map)[REPORT])
        return path
    for sentence in save_folder(results, path, workers):
        warnings.warn(sentence, stacklevel=3)
    return path / REPORT
