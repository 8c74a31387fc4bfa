"""Results to the files of a results folder."""

import base64
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import jinja2

from calib._types import Record
from calib._wording import figure, listed
from calib.report import findings, mathml, tables

REPORT = "report.html"

Mapper = Callable[[Callable[[Any], Any], Sequence[Any], str], list[Any]]


def table_files(results: Record) -> dict[str, bytes]:
    files = {}
    for name, table in tables.for_export(results).items():
        files[f"{name}.csv"] = table.as_csv()
        files |= {f"{name}.md": table.as_markdown()} if table.columns else {}
    return {name: content.encode(errors="replace") for name, content in files.items()}


def report_files(results: Record, map_over: Mapper) -> dict[str, bytes]:
    """The page, which holds its own figures, and the figures again as files."""
    from calib.report.figures import pictures, render  # matplotlib is slow to import

    wanted = list(pictures(results))
    files: dict[str, bytes] = {}
    placed = defaultdict(list)
    for picture, (svg, png) in zip(wanted, map_over(render, wanted, "Drawing"), strict=True):
        files |= {f"figures/{picture.name}.svg": svg, f"figures/{picture.name}.png": png}
        placed[picture.place].append(vars(picture) | {"svg": base64.b64encode(svg).decode()})
    return files | {REPORT: filled("report.html", results=results, pictures=placed)}


def filled(template: str, **values: Any) -> bytes:
    return _environment().get_template(template).render(**values).encode(errors="replace")


@cache
def _environment() -> jinja2.Environment:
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
