"""What the groups' results add up to, as the plain data of results.json."""

from array import array
from collections import Counter, defaultdict

import numpy as np

from calib._types import Record
from calib._wording import CLEAR_LEAD
from calib.study.groups import Groups
from calib.study.records import plain, versions
from calib.study.storage import FORMAT, file_of, saved_groups


def summarise(groups: Groups, command: str) -> Record:
    tally, rows = _Tally(), []
    for record in saved_groups(groups.folder, groups.names):
        rows.append(_group_row(record))
        tally.add(record)
    census, recipe = groups.census, groups.study.recipe
    data = {
        "source": census.source,
        "sha256": census.origin.sha256,
        "simulated": census.origin.simulated,
        "interpretations": census.interpretations(list(tally.columns)),
    }
    return plain(
        {
            "format": FORMAT,
            "seed": recipe.seed,
            "title": recipe.title or f"{census.source} by {groups.by}",
            "command": command,
            "versions": versions(),
            "data": data,
            "warnings": groups.notes,
            "succeeded": any(row["status"] == "ok" for row in rows),
            "by": groups.by,
            "models": tally.model_rows(),
            "parameters": tally.parameter_rows(),
            "groups": rows,
        }
    )


def _group_row(record: Record) -> Record:
    row = {"group": record["group"], "file": file_of(record["group"])}
    if not record["succeeded"]:
        reasons = (fit["reason"] for fit in record["fits"] if fit["reason"])
        return row | {"status": "failed", "reason": record.get("reason") or next(reasons, "")}
    best, *rest = record["fits"]
    null: Record = next((fit for fit in record["fits"] if fit["null"]), {})
    lead = rest[0]["delta_aicc"] if rest else None
    numbers = {"n": best["n"], "weight": best["weight"], "lead": lead, "lead_on_null": null.get("delta_aicc")}
    return row | {"status": "ok", "label": best["label"], "error": best["error"], **numbers, "flags": best["flags"]}


class _Tally:
    def __init__(self) -> None:
        self.columns: dict[str, None] = {}
        self._models: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
        self._weights: dict[tuple[str, str], float] = defaultdict(float)
        self._values: dict[tuple[str, ...], array[float]] = defaultdict(lambda: array("d"))
        self._open: Counter[tuple[str, ...]] = Counter()
        self._ranked = 0

    def add(self, record: Record) -> None:
        fits = record["fits"] if record["succeeded"] else []
        ranked = [fit for fit in fits if fit["weight"] is not None]
        self._ranked += bool(ranked)
        for fit in fits:
            key, wins = (fit["label"], fit["error"]), bool(ranked) and fit is ranked[0]
            is_clear = wins and (len(ranked) == 1 or ranked[1]["delta_aicc"] >= CLEAR_LEAD)
            self._models[key].update(wins=wins, clear_wins=is_clear, failed=fit["status"] != "ok")
            self._weights[key] += fit["weight"] or 0
            self.columns |= dict.fromkeys(fit.get("columns", {}).values())
            for name, entry in fit["parameters"].items() if fit["weight"] is not None else ():
                parameter = (*key, name, entry["unit"])
                is_open = any(flag.startswith(("at ", "not identified", "open")) for flag in entry["flags"])
                if not entry["fixed"]:
                    self._values[parameter].extend([] if is_open else [entry["value"]])
                    self._open[parameter] += is_open

    def model_rows(self) -> list[Record]:
        rows = [
            {"label": label, "error": error, "mean_weight": self._weights[label, error] / max(self._ranked, 1)}
            | {key: int(counts[key]) for key in ("wins", "clear_wins", "failed")}
            for (label, error), counts in self._models.items()
        ]
        return sorted(rows, key=lambda row: (-row["wins"], -row["mean_weight"], row["label"], row["error"]))

    def parameter_rows(self) -> list[Record]:
        """Over the groups in which a parameter is determined: a value on a bound says nothing."""
        order = [(row["label"], row["error"]) for row in self.model_rows()]
        rows = []
        for key in sorted(self._values, key=lambda key: order.index((key[0], key[1]))):
            values = self._values[key]
            quantiles = np.quantile(values, [0.1, 0.5, 0.9]) if values else [None] * 3
            row: Record = dict(
                zip(("label", "error", "parameter", "unit", "q10", "q50", "q90"), (*key, *quantiles), strict=True)
            )
            rows.append(row | {"groups": len(values), "undetermined": self._open[key]})
        return rows
