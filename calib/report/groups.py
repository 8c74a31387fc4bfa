"""The findings, tables and page for many groups."""

from collections.abc import Callable, Iterator

from calib._types import Record
from calib._wording import CLEAR_LEAD, SIMULATED_NOTICE, counted, figure, listed
from calib.report import tables
from calib.report.defaults import with_defaults
from calib.report.exports import for_export
from calib.report.page import REPORT, filled
from calib.report.table import Column, Table, number, text

MOST_SHOWN = 200


def findings(results: Record) -> list[str]:
    groups = results["groups"]
    fitted = [group for group in groups if group["status"] == "ok"]
    sentences = [SIMULATED_NOTICE] * results["data"]["simulated"]
    failed = f" The other {len(groups) - len(fitted):,} failed, for the reasons listed." * (len(fitted) < len(groups))
    sentences.append(f"{len(fitted):,} of {counted(len(groups), 'group')} could be fitted.{failed}")
    if winners := [row for row in results["models"] if row["wins"]]:
        wins = listed((f"{row['label']} under {row['error']} error in {row['wins']:,}" for row in winners), 4)
        clear = sum(row["clear_wins"] for row in winners)
        sentences.append(f"The lowest AICc belongs to {wins}. The lead is 2 or more in {counted(clear, 'group')}.")
        beaten = sum((group["lead_on_null"] or 0) >= CLEAR_LEAD for group in fitted)
        sentences.append(f"A model beats “no change” (a random walk) by 2 or more in {counted(beaten, 'group')}.")
    if flagged := sum(bool(group["flags"]) for group in fitted):
        sentences.append(f"In {counted(flagged, 'group')} the best fit carries a flag. Its file has the warnings.")
    return sentences


def models(results: Record) -> Table:
    columns = [
        *tables.WHICH,
        number("wins", "Wins", "{:,}"),
        number("clear_wins", "By 2 or more", "{:,}"),
        number("mean_weight", "Mean weight", "{:.3f}"),
        number("failed", "Failed", lambda count: f"{count:,}" if count else ""),
    ]
    return Table(columns, results["models"])


def parameters(results: Record) -> Table:
    """Of the few fits that win most often."""
    leading = [(row["entry"], row["error"], row["tails"]) for row in results["models"] if row["wins"]][:4]
    columns = [
        *tables.WHICH,
        text("parameter", "Parameter"),
        number("q50", "Median", figure),
        Column("Middle 80%", lambda row: tables.interval(row, "q10", "q90"), numeric=True),
        text("unit", "Unit"),
        number("groups", "Groups", "{:,}"),
        number("undetermined", "Undetermined", lambda count: f"{count:,}" if count else ""),
    ]
    return Table(
        columns, [row for row in results["parameters"] if (row["entry"], row["error"], row["tails"]) in leading]
    )


def winners(results: Record) -> Table:
    columns = [
        text("group", results["by"]),
        *tables.WHICH,
        number("weight", "Weight", "{:.2f}"),
        number("lead", "Lead", "{:.1f}"),
        number("lead_on_null", "Lead on “no change”", "{:.1f}"),
        number("n", "Counts", "{:,}"),
        text("flags", "Notes", wraps=True),
    ]
    return Table(columns, [group for group in results["groups"] if group["status"] == "ok"])


def failures(results: Record) -> Table:
    columns = [text("group", results["by"]), text("reason", "Reason", wraps=True)]
    return Table(columns, [group for group in results["groups"] if group["status"] != "ok"])


def group_files(
    results: Record, saved: Callable[[], Iterator[Record]], report: bool
) -> dict[str, bytes | Iterator[bytes]]:
    """The tables with rows for every fit are streamed from the `saved` groups."""
    summaries = {"models": models(results), "parameter-summary": parameters(results)}
    files: dict[str, bytes | Iterator[bytes]] = {
        "groups.csv": Table([], results["groups"]).as_csv().encode(errors="replace")
    }
    for name, table in summaries.items():
        files |= {f"{name}.csv": table.as_csv().encode(), f"{name}.md": table.as_markdown().encode()} if table else {}
    present = {
        name: list(table.rows[0]) for record in saved() for name, table in _exports(record).items() if table.columns
    }
    files |= {f"{name}.csv": _stacked(name, keys, results["by"], saved) for name, keys in present.items()}
    parts = {"models": models, "parameters": parameters, "winners": winners, "failures": failures}
    shown = {name: make(results) for name, make in parts.items()}
    if report:
        files[REPORT] = filled("groups.html", results=results, findings=findings(results), most=MOST_SHOWN, **shown)
    return files


def _exports(record: Record) -> dict[str, Table]:
    return for_export(with_defaults(record)) if record["fits"] else {}


def _stacked(name: str, keys: list[str], by: str, saved: Callable[[], Iterator[Record]]) -> Iterator[bytes]:
    keys = [key for key in keys if key != "site"]  # only a joint fit has sites, and the groups are often called so
    by = f"{by} (group)" if by in keys else by
    yield Table([], [dict.fromkeys([by, *keys])]).as_csv().partition("\n")[0].encode(errors="replace") + b"\n"
    for record in saved():
        rows = list(table.rows) if (table := _exports(record).get(name)) else []
        if name == "ranking" and not rows:
            rows = [{"status": "failed", "reason": record["reason"]}]
        rows = [{by: record["group"]} | {key: row.get(key) for key in keys} for row in rows]
        yield Table([], rows).as_csv(header=False).encode(errors="replace")
