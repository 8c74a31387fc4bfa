"""One recipe on each group of a table. A group is saved as it finishes, and redone only if its inputs change."""

import hashlib
import json
from contextlib import suppress
from functools import partial
from pathlib import Path

import calib
from calib.data.census import Census
from calib.errors import CalibError, InputError
from calib.options import Recipe
from calib.runtime.progress import stage
from calib.runtime.workers import WorkerDied, Workers
from calib.study.group_files import file_of, is_sealed, sealed
from calib.study.runner import Study
from calib.study.swap import PENDING, RESULTS
from calib.support.disk import write_atomically, writing_to
from calib.support.types import Record


class Groups:
    def __init__(self, recipe: Recipe, folder: Path) -> None:
        if recipe.total:
            raise InputError("--total cannot sum groups that are fitted apart: give --share, or use calib trend")
        study = Study.of(recipe, named_papers_only=True)
        self.census, self.folder = study.census(), folder
        self.by = self.census.origin.by
        self.study, self.notices = study.for_groups(self.census)
        self.names = self.census.group_names
        self._shared_inputs = (calib.__version__, self.study.fingerprint())
        self._inputs: dict[str, tuple[str, str]] = {}
        self.paths: dict[str, Path] = {}  # where each group's results are, until the run is committed

    @stage("Looking for saved groups")
    def waiting(self) -> list[str]:
        unreadable = self.census.origin.unreadable_groups
        return [name for name in self.names if name not in unreadable and not self._is_saved(name)]

    def fit(self, waiting: list[str], workers: Workers) -> None:
        censuses = map(self._group, waiting)
        for number, result in workers.in_bundles(partial(_fit, self.study), censuses, len(waiting), "Fitting"):
            name = waiting[number]
            record = _failed(str(result), lasting=False) if isinstance(result, WorkerDied) else result
            inputs = self._inputs[name][not record["succeeded"]] if record.pop("lasting", True) else None
            self._save(name, record | {"inputs": inputs})
        for name, reason in self.census.origin.unreadable_groups.items():
            self._save(name, _failed(reason))

    def _save(self, name: str, record: Record) -> None:
        """Save a group's record: among the pending files, if there is an earlier run to keep whole."""
        path = self.folder / file_of(name)
        with writing_to(path):
            is_free = not ((self.folder / RESULTS).exists() or (path.exists() and not is_sealed(path.read_bytes())))
            self.paths[name] = path if is_free else self.folder / PENDING / path.name
            write_atomically(self.paths[name], sealed(record | {"group": name}))

    def _group(self, name: str) -> Census:
        """A group's census. Also hashes its inputs, which for a failure include the file and rows that it names."""
        census = self.census.group(name)
        parts = [*self._shared_inputs, census.origin.sha256, census.time_unit, repr(census.window)]
        of_a_failure = [*parts, census.origin.log.source, repr(census.origin.rows)]
        success, failure = (hashlib.sha256(json.dumps(own).encode()).hexdigest() for own in (parts, of_a_failure))
        self._inputs[name] = success, failure
        return census

    def _is_saved(self, name: str) -> bool:
        usual = self.folder / file_of(name)
        for path in (usual, self.folder / PENDING / usual.name):
            with suppress(OSError):
                content = path.read_bytes()
                if is_sealed(content) and self._group(name) and json.loads(content)["inputs"] in self._inputs[name]:
                    self.paths[name] = path
                    return True
        return False


def _fit(study: Study, censuses: list[Census]) -> list[Record]:
    try:
        outcomes = study.rankings(censuses)
        return [_failed(one) if isinstance(one, str) else study.record(one, brief=True) for one in outcomes]
    except Exception as error:  # one series must not stop thousands
        if censuses[1:]:
            return [record for census in censuses for record in _fit(study, [census])]
        return [_failed(str(error)) if isinstance(error, CalibError) else _failed(f"unexpected {error!r}", False)]


def _failed(reason: str, lasting: bool = True) -> Record:
    """The record of a failure. One that is not `lasting` is tried again by the next run."""
    return {"succeeded": False, "reason": reason, "fits": [], "warnings": [], "lasting": lasting}
