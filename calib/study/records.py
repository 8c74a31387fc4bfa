"""A ranking as the content of results.json: everything that a report needs, with nothing left to compute."""

import platform
from collections.abc import Sequence
from dataclasses import asdict
from functools import cache
from importlib import metadata

from calib.data.census import Census
from calib.options import TrendOptions
from calib.papers.claims import check_claims
from calib.papers.joint_test import joint_test
from calib.papers.verdicts import Verdict, judge, papers_curve
from calib.runtime.progress import stage
from calib.selection.null import is_walk
from calib.selection.ranking import Ranking
from calib.selection.tails_check import HEAVY_TAILS
from calib.study.analyses import ANALYSES
from calib.study.data_records import data_record
from calib.study.fit_records import dynamics_notices, failure_record, fit_record, measured_checks, sketch_of
from calib.study.fit_trends import trends_beside
from calib.study.json_values import columns_of, json_value
from calib.study.reviews import Review
from calib.study.storage import FORMAT
from calib.study.trends import trends_of, trends_record
from calib.support.notices import Notice, sentences
from calib.support.types import Record

_PACKAGES = ("census-calib", "numpy", "scipy", "pandas", "numba", "lmfit", "emcee")


@stage("Gathering the results")
def results_record(
    ranking: Ranking,
    reviews: Sequence[Review],
    title: str,
    command: str,
    brief: bool = False,
    asked: TrendOptions | None = None,
) -> Record:
    fits, leading = ranking.fits, ranking.leading
    records: list[Record] = [
        fit_record(fit, detailed=fit in leading and not brief)
        | {"delta_aicc": delta, "weight": weight, "leading": fit in leading, "null": ranking.is_null(fit)}
        | {"walk": is_walk(fit.design)}
        for fit, (delta, weight) in zip(fits, ranking.deltas_and_weights, strict=True)
    ]
    if brief and leading:
        records[0]["sketch"] = sketch_of(fits[0])
    papers: dict[str, Record] = {}
    for review in reviews:
        paper = review.paper
        if paper.key not in papers:
            claims = [] if brief else [asdict(claim) for claim in check_claims(paper)]
            papers[paper.key] = {"key": paper.key, "citation": paper.spec.citation, "errata": paper.spec.errata}
            papers[paper.key] |= {"claims": claims, "comparisons": []}
        verdicts, rank = judge(paper, review.reported, review.fit), fits.index(review.fit)
        records[rank]["reported"] += map(asdict, verdicts)
        papers[paper.key]["comparisons"].append({"fit": rank, **_comparison(review, verdicts)})

    data = data_record(ranking.candidates.reference, ranking.candidates.forcing_columns)
    trends = trends_beside(ranking, asked or TrendOptions(), brief)
    for name, entry in data["series"].items():
        entry["trend"] = {key: value for key, value in trends.by_series.get(name, {}).items() if key != "drawn"} or None
    # The report's findings already state the tails check.
    notices = [notice for notice in ranking.all_notices if notice.code != HEAVY_TAILS] + trends.notices
    for fit, record in zip(fits, records, strict=True):
        notices += [notice.about(fit.title) for notice in dynamics_notices(record)]
    return json_value(
        {
            "format": FORMAT,
            "seed": ranking.seed,
            "title": title or data["title"],
            "command": command,
            "versions": versions(),
            "data": data,
            **notices_record(notices),
            "fits": records + [failure_record(failure) for failure in ranking.failures],
            "succeeded": bool(leading),
            "papers": list(papers.values()),
            "trend": trends.section,
            "checks": measured_checks(fits),
            **{one.at_top: one.recorded(ranking) for one in ANALYSES if one.at_top},
        }
    )


def trend_results(census: Census, options: TrendOptions, command: str) -> Record:
    """The results that `calib trend` shows and saves."""
    trends, dataset = trends_of(census, options), census.dataset
    columns = list(dict.fromkeys(row["series"] for row in trends.rows))
    data = {
        "source": census.source,
        "sha256": census.origin.sha256,
        "simulated": census.origin.simulated,
        "credit": dataset.source if dataset else "",
        "caveats": dataset.caveats_for(columns) if dataset else [],
        "interpretations": census.interpretations(columns),
        "time_name": str(census.whole.index.name or "time"),
        "time_unit": census.time_unit,
    }
    title = f"Trends in {census.source}" + (f" by {census.origin.by}" if census.origin.by else "")
    about = {"title": title, "command": command, "versions": versions(), "by": census.origin.by, "data": data}
    return about | notices_record(trends.notices) | {"trend": {"series": trends_record(trends.rows)}}


def notices_record(notices: Sequence[Notice]) -> Record:
    saved = [{key: getattr(one, key) for key in ("code", "text", "level", "subject")} for one in dict.fromkeys(notices)]
    return {"warnings": sentences(notices), "notices": saved}


@cache
def versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: metadata.version(name) for name in _PACKAGES}


def _comparison(review: Review, verdicts: list[Verdict]) -> Record:
    joint, curve = joint_test(verdicts, review.fit), papers_curve(review.paper, review.reported, review.fit)
    return {
        "joint_test": joint and asdict(joint),
        "dissent": [],  # programs may still read it
        "curve": None if curve is None else columns_of(curve),
        "curve_is_reconstructed": any(verdict.reconstruction is not None for verdict in verdicts),
    }
