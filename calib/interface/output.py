"""Writing results, with their tables and report."""

import warnings
from collections.abc import Iterator
from os import PathLike
from pathlib import Path

from calib._arguments import a_path
from calib._parallel import Workers
from calib._types import Record
from calib.report.defaults import with_defaults
from calib.report.groups import group_files
from calib.report.page import REPORT, report_files, table_files
from calib.report.picture import render
from calib.report.sections.trend import trend_picture
from calib.report.trend_page import TREND_PAGE, trend_files
from calib.selection.checks import checked
from calib.selection.likelihood_check import LIKELIHOOD_CHECK
from calib.selection.ranking import Ranking
from calib.study.analyses import with_trends
from calib.study.records import results_record
from calib.study.reviews import PaperLike, candidate_papers, review_ranking
from calib.study.storage import RESULTS, encoded, saved_groups, write_atomically, write_folder


def save_folder(
    results: Record, folder: Path, workers: Workers, *, report: bool = True, rebuild: bool = False
) -> list[str]:
    """Returns what the user should know of files that were in the way. A rebuild leaves results.json alone."""
    files: dict[str, bytes | Iterator[bytes]] = {} if rebuild else {RESULTS: encoded(results)}
    results = with_defaults(results)
    if "groups" in results:
        names = [group["group"] for group in results["groups"]]
        files |= group_files(results, saved_groups(folder, names), report)
    else:
        files.update(table_files(results))
        files.update(report_files(results, workers.local().map) if report else {})
    return write_folder(folder, files)


def report_on(
    ranking: Ranking, path: str | PathLike[str], papers: list[PaperLike] | None, title: str, workers: Workers
) -> tuple[Ranking, Path]:
    """The page alone for a path that ends in .html, and otherwise a whole results folder.

    The ranking comes back with the profiles that the report needed.
    """
    path, named = a_path("path", path), [papers] if isinstance(papers, str | PathLike) else papers or []
    ranking, reviews = review_ranking(ranking, candidate_papers(named), workers)
    if any(fit.has(LIKELIHOOD_CHECK) for fit in ranking.results):  # they were asked for, and the null may be new
        ranking = checked(ranking)
    results = results_record(with_trends(ranking), reviews, title, "calib, from Python")
    if path.suffix.lower() in (".html", ".htm"):
        write_atomically(path, report_files(results, workers.map)[REPORT])
        return ranking, path
    for sentence in save_folder(results, path, workers):
        warnings.warn(sentence, stacklevel=3)
    return ranking, path / REPORT


def save_trends(results: Record, path: Path) -> tuple[list[str], Path]:
    """The figure alone for a path that ends in .png or .svg. Otherwise a folder, in which other results stay."""
    if (kind := path.suffix.lower()) in (".png", ".svg"):
        write_atomically(path, render(trend_picture(results))[kind == ".png"])
        return [], path
    return write_folder(path, trend_files(results), replacing=False), path / TREND_PAGE
