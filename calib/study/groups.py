"""One recipe on each group of a table. A group is saved as it finishes, and redone only if its inputs change."""

from __future__ import annotations

import hashlib
import json
import re
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import calib
from calib._notices import Notice
from calib._parallel import WorkerDied, Workers
from calib._types import Record
from calib._wording import listed
from calib.data.census import Census
from calib.data.loading import content_hash
from calib.design.columns import series_columns, spare_columns
from calib.errors import CalibError
from calib.options import Recipe
from calib.selection.entries import asked_models
from calib.study.runner import Study, census_of
from calib.study.storage import file_of, write_atomically


class Groups:
    def __init__(self, recipe: Recipe, folder: Path) -> None:
        self.census, self.folder = census_of(recipe), folder
        self.by = self.census.origin.by
        self.notices: list[Notice] = []
        study = Study.of(recipe, named_papers_only=True)
        self.study = replace(study, recipe=self._with_roles(study))
        asked_models(self.census, study.entries, self.study.options, not recipe.models)
        self._rows = self.census.whole.groupby(self.by).indices
        self.names = sorted([*self._rows, *self.census.origin.unreadable_groups], key=_natural)
        self._shared_inputs = (calib.__version__, self.study.fingerprint())

    def waiting(self) -> list[str]:
        return [name for name in self.names if name in self._rows and not self._is_saved(name)]

    def fit(self, waiting: list[str], workers: Workers) -> None:
        censuses = map(self._census, waiting)
        for number, result in workers.as_finished(partial(_fit, self.study), censuses, len(waiting), "Fitting"):
            name = waiting[number]
            record = _failed(str(result), lasting=False) if isinstance(result, WorkerDied) else result
            record |= {"group": name, "inputs": self._inputs(name) if record.pop("lasting", True) else None}
            write_atomically(self.folder / file_of(name), json.dumps(record, allow_nan=False).encode())
        for name, reason in self.census.origin.unreadable_groups.items():
            write_atomically(self.folder / file_of(name), json.dumps(_failed(reason) | {"group": name}).encode())

    def _with_roles(self, study: Study) -> Recipe:
        """Which column is the prey is settled once, or it would change with each group's numbers."""
        recipe, census = study.recipe, self.census
        spare = spare_columns(census, recipe)
        states = {state for model in study.models for state in model.countable}
        if recipe.observe or len(spare) != 2 or states & set(spare):
            return recipe
        roles = series_columns(census, recipe, spare)
        if not (recipe.prey and recipe.predator):
            chosen = listed(f"{column} as {state}" for state, column in roles.items())
            self.notices.append(Notice("columns chosen", f"Using {chosen} in every group.", "note"))
        if recipe.predator and not recipe.prey:  # a model of one species takes the column that was named
            return recipe
        return recipe.but(prey=roles["N"], predator=roles["P"])

    def _census(self, name: str) -> Census:
        census, origin = self.census, self.census.origin
        table = census.whole.iloc[self._rows[name]].drop(columns=self.by)
        own = replace(
            origin,
            source=f"{self.by} {name}",
            sha256=content_hash(table),
            rows={"": origin.rows.get(name, {})},
            unreadable_groups={},
        )
        return Census(table, census.window, own)

    def _inputs(self, name: str) -> str:
        census = self._census(name)
        parts = [*self._shared_inputs, census.origin.sha256, census.time_unit, repr(census.window)]
        return hashlib.sha256(json.dumps(parts).encode()).hexdigest()

    def _is_saved(self, name: str) -> bool:
        with suppress(OSError, ValueError, LookupError, TypeError):
            return bool(json.loads((self.folder / file_of(name)).read_bytes())["inputs"] == self._inputs(name))
        return False


def _fit(study: Study, census: Census) -> Record:
    try:
        return study.run(census, Workers(1), "", brief=True)
    except CalibError as error:
        return _failed(str(error))
    except Exception as error:  # one series must not stop thousands
        return _failed(f"unexpected {error!r}", lasting=False)


def _failed(reason: str, lasting: bool = True) -> Record:
    """A failure that is not lasting is tried again by the next run."""
    return {"succeeded": False, "reason": reason, "fits": [], "warnings": [], "lasting": lasting}


def _natural(name: str) -> list[tuple[int, str]]:
    """So that site 2 comes before site 10."""
    return [(len(part) * part.isdecimal(), part) for part in re.split(r"(\d+)", name)]
