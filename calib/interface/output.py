"""Writing results, with their tables and report."""

import warnings
from collections.abc import Mapping
from os import PathLike
from pathlib import Path

from calib.errors import CalibError, CalibWarning
from calib.report.defaults import with_defaults
from calib.report.groups import group_files
from calib.report.page import REPORT, report_files, table_files
from calib.report.picture import render
from calib.report.trend_page import TREND_PAGE, trend_files
from calib.report.trend_plots import trend_pictures
from calib.runtime.progress import stage
from calib.runtime.workers import Workers
from calib.selection.checks import checked
from calib.selection.likelihood_check import LIKELIHOOD_CHECK
from calib.selection.ranking import Ranking
from calib.study.folder import write_folder
from calib.study.group_files import file_of
from calib.study.records import results_record
from calib.study.reviews import PaperLike, candidate_papers, review_ranking
from calib.study.saved_fits import SAVED_FITS, saved_fits_record
from calib.study.storage import encoded, saved_groups, write_alone
from calib.study.swap import RESULTS, Content
from calib.support.arguments import a_path
from calib.support.types import Record


@stage("Writing the results")
def save_folder(
    results: Record,
    folder: Path,
    workers: Workers,
    *,
    report: bool = True,
    rebuild: bool = False,
    groups: Mapping[str, Path] | None = None,
) -> list[str]:
    """Write a results folder, and return warnings about files that were in the way.

    A rebuild leaves results.json alone. `groups` gives the file of each group that has just been fitted.
    """
    files: dict[str, Content] = {} if rebuild else {RESULTS: encoded(results)}
    files |= {file_of(name): path for name, path in (groups or {}).items()}
    try:
        results = with_defaults(results)
        if "groups" in results:
            names = [group["group"] for group in results["groups"]]
            paths = (groups[name] if groups else folder / file_of(name) for name in names)
            files |= group_files(results, saved_groups(paths), report)
        else:
            files.update(table_files(results))
            files.update(report_files(results, workers.local().map) if report else {})
    except Exception as error:
        if rebuild:
            raise
        text = f"the results are saved in {folder}, but their report failed ({error!r})."
        raise CalibError(" ".join([text, *write_folder(folder, files)])) from error
    return write_folder(folder, files)


@stage("Writing the report")
def report_on(
    ranking: Ranking,
    path: str | PathLike[str],
    papers: list[PaperLike] | None,
    title: str,
    workers: Workers,
    is_combined: bool = False,
) -> tuple[Ranking, Path]:
    """Write the page alone for a path that ends in .html, and otherwise a whole results folder.

    The ranking comes back with the profiles that the report needed. `is_combined` is for one whose forecasts are.
    """
    path, named = a_path("path", path), [papers] if isinstance(papers, str | PathLike) else papers or []
    ranking, reviews = review_ranking(ranking, candidate_papers(named), workers)
    if any(fit.has(LIKELIHOOD_CHECK) for fit in ranking.results):  # they were asked for, and the null may be new
        ranking = checked(ranking)
    results = results_record(ranking, reviews, title, "calib, from Python")
    if path.suffix.lower() in (".html", ".htm"):
        moved, page = write_alone(path, report_files(results, workers.map)[REPORT]), path
    else:
        results[SAVED_FITS] = saved_fits_record(ranking, is_combined)
        moved, page = save_folder(results, path, workers), path / REPORT
    for sentence in moved:
        warnings.warn(sentence, CalibWarning, stacklevel=3)
    return ranking, page


@stage("Writing the results")
def save_trends(results: Record, path: Path) -> tuple[list[str], Path]:
    """Write the figure alone for a path that ends in .png or .svg, or else a folder, in which other results stay."""
    if (kind := path.suffix.lower()) in (".png", ".svg"):
        svg, png = render(trend_pictures(results)[0])
        return write_alone(path, png if kind == ".png" else svg), path
    return write_folder(path, trend_files(results), replacing=False), path / TREND_PAGE
