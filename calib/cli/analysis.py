"""The commands that fit models, and the one that rebuilds a report."""

import re
import shlex
import sys
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from calib.cli.display import say, show_results
from calib.cli.options import with_options
from calib.errors import FitError, InputError
from calib.options import Recipe
from calib.runtime.progress import stage
from calib.support.arguments import a_path
from calib.support.notices import REFUSED
from calib.support.types import Record

if TYPE_CHECKING:
    from calib.runtime.workers import Workers

Data = Annotated[str, typer.Argument(help="A file, a bundled dataset's name, or - for standard input.")]

_UNRECORDED = ("--out", "--jobs", "--scheduler")  # where work is done and kept has no bearing on its result


@with_options(Recipe.declared())
def fit(
    data: Data, model: Annotated[str, typer.Argument(help="A name or a TOML file.")], *, entries: dict[str, Any]
) -> None:
    """Fit one model, under each error model."""
    _run_recipe(Recipe.checked({"data": data, "models": [model], **entries}))


@with_options(Recipe.declared())
def compare(
    data: Data,
    models: Annotated[list[str] | None, typer.Argument(help="By default, all that suit the columns.")] = None,
    *,
    entries: dict[str, Any],
) -> None:
    """Fit several models, and rank them by AICc."""
    _run_recipe(_as_a_comparison(Recipe.checked({"data": data, "models": models or [], **entries})))


@with_options(Recipe.declared())
def run(
    study: Annotated[str, typer.Argument(help="A bundled study's name, or a TOML file.")], *, entries: dict[str, Any]
) -> None:
    """Run a study's recipe. Options replace the recipe's."""
    from calib.study.recipe import read_recipe

    recipe = read_recipe(study)
    recipe = recipe.but(out=recipe.out or str(Path("results") / Path(study).stem))
    recipe = recipe.overlaid(Recipe.check(entries))
    Recipe.check({"window": recipe.window})  # each end may come from another place
    _run_recipe(_as_a_comparison(recipe))


@with_options({"jobs": Recipe.declared()["jobs"]})
def report(folder: Annotated[Path, typer.Argument(help="A results folder.")], *, entries: dict[str, Any]) -> None:
    """Rebuild a report from saved results, without refitting."""
    from calib.interface.output import save_folder
    from calib.runtime.workers import Workers
    from calib.study.folder import locked
    from calib.study.storage import load_results

    path, jobs = a_path("folder", folder), Recipe.check(entries).get("jobs", 1)
    load_results(path)  # so that nothing is made in a folder that holds none
    with locked(folder := path if path.is_dir() else path.parent):
        try:
            moved = save_folder(load_results(path), folder, Workers(jobs), rebuild=True)
        except (LookupError, TypeError, AttributeError) as error:
            raise InputError(f"the results in {folder} are incomplete or were edited ({error!r})") from None
    for sentence in moved:
        say(f"warning: {sentence}")
    print(f"Wrote {folder / 'report.html'}")


def _as_a_comparison(recipe: Recipe) -> Recipe:
    return recipe.but(combined=recipe.combined is not False)


def _run_recipe(recipe: Recipe) -> None:
    from calib.interface.output import save_folder
    from calib.runtime.workers import Workers
    from calib.selection.entries import fits_jointly
    from calib.support.disk import check_writable

    is_grouped = bool(recipe.by) and not fits_jointly(recipe, recipe.variants)
    # Groups are always saved, so that the same command can resume.
    usual = Path("results") / re.sub(r"\W+", "-", f"{Path(recipe.data or '').stem}-by-{'-'.join(recipe.by)}").strip("-")
    folder = a_path("out", recipe.out) if recipe.out else usual if is_grouped else None
    if folder:
        check_writable(folder)
    with closing(Workers(recipe.jobs, recipe.scheduler)) as workers, ExitStack() as held:
        results, groups = _results(recipe, folder if is_grouped else None, workers, held)
        try:
            show_results(results, briefly=sys.stdout.isatty() and not recipe.verbose)
        finally:  # a closed pipe must not cost the results
            moved = save_folder(results, folder, workers, report=recipe.report, groups=groups) if folder else []
    for sentence in moved:
        say(f"warning: {sentence}")
    if folder:
        say(f"Wrote {folder / ('report.html' if recipe.report else 'results.json')}")
    elif results["succeeded"]:
        say("Nothing was saved. Add --out DIR for the report and tables.")
    for notice in results["notices"]:
        if notice["code"] == REFUSED:
            raise InputError(notice["text"].removesuffix("."))
    if not results["succeeded"]:
        rows = results["groups" if is_grouped else "fits"]
        raise FitError(f"no fit succeeded: {next(row['reason'] for row in rows if row['status'] == 'failed')}")


@stage("Preparing the models")
def _results(
    recipe: Recipe, folder: Path | None, workers: "Workers", held: ExitStack
) -> tuple[Record, dict[str, Path]]:
    """The results and the groups' files. With a `folder`, each group is fitted apart and saved there, under a lock."""
    from calib.study.folder import locked
    from calib.study.group_summary import summarise
    from calib.study.groups import Groups
    from calib.study.runner import Study

    if folder is None:
        study = Study.of(recipe)
        return study.record(study.ranking(study.census(), workers), command_line()), {}
    groups = Groups(recipe, folder)
    held.enter_context(locked(folder))
    waiting = groups.waiting()
    say(f"note: {len(waiting):,} of {len(groups.names):,} groups are still to be fitted.")
    groups.fit(waiting, workers)
    return summarise(groups, command_line()), groups.paths


def command_line() -> str:
    words = sys.argv[1:]
    pairs = zip(["", *words], words, strict=False)
    kept = [word for before, word in pairs if before not in _UNRECORDED and word.split("=")[0] not in _UNRECORDED]
    return shlex.join(["calib", *kept])
