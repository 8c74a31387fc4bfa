"""Results to the files of a results folder."""

import base64
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache
from itertools import chain
from typing import Any

from calib._types import Record
from calib._wording import figure, listed
from calib.report import findings, mathml, tables
from calib.report.exports import for_export
from calib.report.figures import pictures
from calib.report.picture import render
from calib.report.sections import SECTIONS

REPORT = "report.html"

Mapper = Callable[[Callable[[Any], Any], Sequence[Any], str], list[Any]]


def table_files(results: Record) -> dict[str, bytes]:
    files = {}
    for name, table in for_export(results).items():
        files[f"{name}.csv"] = table.as_csv()
        files |= {f"{name}.md": table.as_markdown()} if table.columns else {}
    return {name: content.encode(errors="replace") for name, content in files.items()}


def report_files(results: Record, map_over: Mapper) -> dict[str, bytes]:
    """The page, which holds its own figures, and the figures again as files."""
    placed = defaultdict(list)
    for picture in pictures(results):
        placed[picture.place].append(picture)
    parts = [part for section in SECTIONS for part in section.overall(results)]
    leading = {f"fit-{rank}": fit for rank, fit in enumerate(results["fits"], 1) if fit["leading"]}
    fit_parts = {
        place: [part for section in SECTIONS for part in section.of_fit(results, fit, place)]
        for place, fit in leading.items()
    }
    wanted = [*chain(*placed.values()), *chain(*(part.pictures for part in chain(parts, *fit_parts.values())))]
    files: dict[str, bytes] = {}
    drawn = {}
    for picture, (svg, png) in zip(wanted, map_over(render, wanted, "Drawing"), strict=True):
        files |= {f"figures/{picture.name}.svg": svg, f"figures/{picture.name}.png": png}
        drawn[picture.name] = base64.b64encode(svg).decode()
    page = filled("report.html", results=results, pictures=placed, drawn=drawn, parts=parts, fit_parts=fit_parts)
    return files | {REPORT: page}


def filled(template: str, **values: Any) -> bytes:
    return _environment().get_template(template).render(**values).encode(errors="replace")


@cache
def _environment() -> Any:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("calib.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"tables": tables, "words": findings, "mathml": mathml}
    environment.filters |= {"figure": figure, "listed": listed}
    return environment
