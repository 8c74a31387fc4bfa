"""What the groups' results add up to, in the form of results.json."""

from array import array
from collections import Counter, defaultdict

import numpy as np

from calib.runtime.progress import stage
from calib.selection.candidates import SKIPPED
from calib.selection.false_discovery_rate import false_discovery_rates
from calib.selection.likelihood_check import APPROXIMATE
from calib.selection.tails_check import HEAVY_TAILS
from calib.study.fit_trends import NO_CHANGE_GIVEN
from calib.study.group_files import file_of
from calib.study.groups import Groups
from calib.study.json_values import json_value
from calib.study.records import notices_record, versions
from calib.study.storage import FORMAT, saved_groups
from calib.study.trend_rows import change_columns, direction_rates
from calib.support.flags import UNDETERMINED
from calib.support.notices import Notice
from calib.support.types import Record
from calib.support.wording import CLEAR_LEAD, listed

_FitKey = tuple[int, str, str]  # a model's entry, an error model and its tails
_WARNINGS = {
    HEAVY_TAILS: "the residuals have heavy tails. To rank both kinds of noise, give --tails normal --tails student",
    APPROXIMATE: "a particle filter does not confirm the likelihood. Each group's own file says by how much",
    NO_CHANGE_GIVEN: "the change that was asked for cannot be given. Each group's own file says why",
}


@stage("Gathering the groups")
def summarise(groups: Groups, command: str) -> Record:
    totals, rows = _GroupTotals(), []
    for record in saved_groups(groups.paths[name] for name in groups.names):
        rows.append(_group_row(record))
        totals.add(record)
    for row, rate in zip(rows, false_discovery_rates([row.get("p_value") for row in rows]), strict=True):
        row |= {} if rate is None else {"q_value": rate}
    for row, rate in zip(rows, direction_rates(rows, "chance_of_fall"), strict=True):
        row |= {} if rate is None else {"change_q_value": rate}
    warnings = [Notice(code, f"In {listed(names, 6)}, {_WARNINGS[code]}.") for code, names in totals.warned.items()]
    census, recipe = groups.census, groups.study.recipe
    data = {
        "source": census.source,
        "sha256": census.origin.sha256,
        "simulated": census.origin.simulated,
        "time_unit": census.time_unit,
        "interpretations": census.interpretations(list(totals.columns)),
    }
    return json_value(
        {
            "format": FORMAT,
            "seed": recipe.seed,
            "title": recipe.title or f"{census.source} by {groups.by}",
            "command": command,
            "versions": versions(),
            "data": data,
            **notices_record([*groups.notices, *warnings]),
            "succeeded": any(row["status"] == "ok" for row in rows),
            "by": groups.by,
            "has_forecasts": bool(recipe.forecast),
            "models": totals.model_rows(),
            "parameters": totals.parameter_rows(),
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
    row |= {"status": "ok", "label": best["label"], "error": best["error"], **numbers, "flags": best["flags"]}
    row |= change_columns(entry.get("trend") for entry in record["data"]["series"].values())
    if test := record.get("no_change_test"):
        second = test["against_trend"] or {"p_value": None, "lead": 0}
        row |= {"tested_lead": test["lead"], "p_value": test["p_value"], "replicates": test["replicates"]}
        row["p_against_trend"] = second["p_value"] if second["lead"] > 0 else None
    return row


class _GroupTotals:
    def __init__(self) -> None:
        self.columns: dict[str, None] = {}
        self._models: dict[_FitKey, Counter[str]] = defaultdict(Counter)
        self._weights: dict[_FitKey, float] = defaultdict(float)
        self._values: dict[tuple[_FitKey, str, str], array[float]] = defaultdict(lambda: array("d"))
        self._undetermined: Counter[tuple[_FitKey, str, str]] = Counter()
        self._labels: dict[_FitKey, str] = {}
        self._ranked = 0
        self.warned: dict[str, list[str]] = defaultdict(list)

    def add(self, record: Record) -> None:
        fits = record["fits"] if record["succeeded"] else []
        ranked = [fit for fit in fits if fit["weight"] is not None]
        self._ranked += bool(ranked)
        codes = {notice["code"] for notice in record.get("notices", ())}
        codes |= {HEAVY_TAILS} if (record.get("tails_check") or {}).get("matters") else set()
        for code in codes & _WARNINGS.keys():
            self.warned[code].append(record["group"])
        for fit in fits:
            key, wins = (fit["entry"], fit["error"], fit["tails"]), bool(ranked) and fit is ranked[0]
            self._labels.setdefault(key, fit["label"])
            is_clear = wins and (len(ranked) == 1 or ranked[1]["delta_aicc"] >= CLEAR_LEAD)
            self._models[key].update(wins=wins, clear_wins=is_clear, failed=fit["status"] not in ("ok", SKIPPED))
            self._weights[key] += fit["weight"] or 0
            self.columns |= dict.fromkeys(fit.get("columns", {}).values())
            for name, entry in fit["parameters"].items():
                if fit["weight"] is not None and not entry["fixed"]:
                    parameter, is_open = (key, name, entry["unit"]), not UNDETERMINED.isdisjoint(entry["flags"])
                    self._values[parameter].extend([] if is_open else [entry["value"]])
                    self._undetermined[parameter] += is_open

    def model_rows(self) -> list[Record]:
        rows = [
            self._named(which)
            | {"mean_weight": self._weights[which] / max(self._ranked, 1)}
            | {key: int(counts[key]) for key in ("wins", "clear_wins", "failed")}
            for which, counts in self._models.items()
        ]
        return sorted(
            rows, key=lambda row: (-row["wins"], -row["mean_weight"], row["entry"], row["error"], row["tails"])
        )

    def parameter_rows(self) -> list[Record]:
        """Return each parameter's quantiles over the groups that determine it: a value on a bound says nothing."""
        order = [(row["entry"], row["error"], row["tails"]) for row in self.model_rows()]
        rows = []
        for key in sorted(self._values, key=lambda key: order.index(key[0])):
            (which, name, unit), values = key, self._values[key]
            q10, q50, q90 = np.quantile(values, [0.1, 0.5, 0.9]) if values else [None] * 3
            row = self._named(which) | {"parameter": name, "unit": unit, "q10": q10, "q50": q50, "q90": q90}
            rows.append(row | {"groups": len(values), "undetermined": self._undetermined[key]})
        return rows

    def _named(self, which: _FitKey) -> Record:
        return {"label": self._labels[which], "error": which[1], "entry": which[0], "tails": which[2]}
