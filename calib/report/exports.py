"""The tables of a results folder."""

from calib._types import Record
from calib.report.sections import SECTIONS
from calib.report.table import Table, text
from calib.report.tables import parameters, ranking, reported


def for_export(results: Record) -> dict[str, Table]:
    fits = [fit for fit in results["fits"] if fit["status"] == "ok"]
    tables = {
        "ranking": ranking(results),
        "parameters": parameters(*fits),
        "reported": reported(fits),
    }
    for section in SECTIONS:
        tables |= section.exports(results)
    label = {"data": "simulated"} if results["data"]["simulated"] else {}
    marks = [text("data", "Data")] * bool(label)
    return {
        name: Table([*table.columns, *marks] if table.columns else [], [row | label for row in table.rows])
        for name, table in tables.items()
        if table
    }
