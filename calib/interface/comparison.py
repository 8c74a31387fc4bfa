"""The public result of `calib.compare`."""

from os import PathLike
from pathlib import Path

from calib._arguments import a_path
from calib.interface.output import save_report
from calib.selection.ranking import Ranking
from calib.study.records import results_record
from calib.study.reviews import PaperLike, candidate_papers, review_ranking


class Comparison(Ranking):
    """Fits to the same counts, ranked by AICc. Its `fits` and `best` are `calib.Fit`s."""

    def report(self, path: str | PathLike[str], *, papers: list[PaperLike] | None = None, title: str = "") -> Path:
        """Write the report, and return its path. A path that does not end in .html gets a whole results folder.

        It holds whatever has been sampled, hindcast or forecast. Papers whose species match are always compared.
        """
        path, named = a_path("path", path), [papers] if isinstance(papers, str | PathLike) else papers or []
        reviews = review_ranking(self, candidate_papers(named))
        return save_report(results_record(self, reviews, title, "calib, from Python"), path, self._workers)
