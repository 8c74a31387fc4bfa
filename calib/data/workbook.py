"""An .xlsx workbook's sheets as rows of cells."""

import io
import re
import warnings
import zipfile
from datetime import datetime
from typing import Any

from calib.data.limits import MAX_CELLS, MAX_ROWS, MAX_UNPACKED_BYTES, check_limit
from calib.data.sheet import Cell, Log, Sheet, uncalculated
from calib.errors import InputError, unknown

_UNCALCULATED = re.compile(rb"<(?:\w+:)?f[ >/][^<]*(?:</(?:\w+:)?f>)?(?:<(?:\w+:)?v ?/>|<v></v>)?</(?:\w+:)?c>")


def is_workbook(content: bytes, source: str) -> bool:
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source} is an old .xls workbook, or has a password. Save it as .xlsx or CSV")
    return content.startswith(b"PK\x03\x04")


def read_sheets(content: bytes, source: str, wanted: str | int | None) -> dict[str, Sheet]:
    """The sheet asked for by name or number, or else every visible one."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return _read(content, source, wanted)
    except InputError:
        raise
    except Exception as error:  # a damaged archive raises whatever the zip and XML readers meet
        raise InputError(
            f"{source} is damaged, or is not an .xlsx workbook ({error}). Save it again as .xlsx or CSV"
        ) from None


def _read(content: bytes, source: str, wanted: str | int | None) -> dict[str, Sheet]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_limit(source, "bytes when unpacked", sum(i.file_size for i in archive.infolist()), MAX_UNPACKED_BYTES)
        uncalculated = raised = False
        for xml in (archive.read(name) for name in archive.namelist() if "worksheets/" in name):
            uncalculated = uncalculated or bool(_UNCALCULATED.search(xml))
            raised = raised or b'"superscript"' in xml
    # openpyxl drops the formatting of text kept inside a sheet when it streams, and 470 with a raised 1 is no 4701.
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=not raised, data_only=True, rich_text=True)
    formulas = openpyxl.load_workbook(io.BytesIO(content), read_only=True) if uncalculated else None
    names = [sheet.title for sheet in book.worksheets if wanted is not None or sheet.sheet_state == "visible"]
    names = names if wanted is None else [_sheet_name(source, names, wanted)]
    return {name: _sheet(book[name], formulas and formulas[name], Log(f"{source}, sheet {name!r}")) for name in names}


def _sheet_name(source: str, names: list[str], wanted: str | int) -> str:
    for name in sorted(names, key=lambda name: name != wanted):
        if name.strip().lower() == str(wanted).strip().lower():
            return name
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise InputError(f"{source}: {unknown('sheet', str(wanted), names)}")


def _sheet(values: Any, formulas: Any, log: Log) -> Sheet:
    sheet, cells = Sheet(log, [], []), 0
    for part in filter(None, (values, formulas)):
        if part.parent.read_only:
            part.reset_dimensions()  # the declared size is often wrong
        else:
            check_limit(log.source, "cells", part.max_row * part.max_column, MAX_CELLS)
    written = formulas.iter_rows() if formulas else None
    for number, found in enumerate(values.iter_rows(), 1):
        row = [_cell(cell.value) for cell in found]
        # A formula that was never calculated has no value. It stays as text, so that it cannot pass for a gap.
        for column, cell in enumerate(next(written) if written else ()):
            if cell.data_type == "f" and found[column].value is None and found[column].data_type == "n":
                row[column] = uncalculated(cell.value)
        cells += len(row)
        check_limit(log.source, "cells", cells, MAX_CELLS)
        check_limit(log.source, "rows", number, 2 * MAX_ROWS)
        if any(cell != "" for cell in row):
            sheet.rows.append(row)
            sheet.numbers.append(number)
    check_limit(log.source, "rows", len(sheet.rows), MAX_ROWS)
    return sheet


def _raised(run: Any) -> str:
    if getattr(getattr(run, "font", None), "vertAlign", None) != "superscript":
        return str(run)
    return re.sub("[^⁰¹²³⁴-⁹ ]", "*", str(run).translate(str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")))


def _cell(value: Any) -> Cell:
    if isinstance(value, list):  # runs of formatted text
        return "".join(map(_raised, value)).strip()
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return value if isinstance(value, datetime) else "" if value is None else str(value).strip()
