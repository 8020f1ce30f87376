"""Turns an Excel workbook into tab-separated text, which every reader of tables takes."""

import csv
import io
import warnings
import zipfile
from datetime import date
from typing import Any

from mgmt_plane.errors import InputError

# A sheet's XML is several times as long as its text, and an archive can hide any amount of it.
MAX_UNPACKED = 10
MAX_ROWS = 2**20  # Excel's own limit


def workbook_text(raw: bytes, source: str, limit_bytes: int) -> str | None:
    """The sheet that has the numbers, a row to a line. None if the archive is not a workbook."""
    import openpyxl  # Slow to import.

    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if "xl/workbook.xml" not in archive.namelist():
                return None
            if sum(one.file_size for one in archive.infolist()) > MAX_UNPACKED * limit_bytes:
                raise _too_large(source, MAX_UNPACKED * limit_bytes)
        with warnings.catch_warnings(action="ignore"):  # They are about styles and charts.
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            shown = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            sheets = {sheet.title: _sheet_text(sheet, source, limit_bytes) for sheet in shown}
    except InputError:
        raise
    except Exception as error:  # The archive, its XML and openpyxl each have errors of their own.
        raise InputError(f"{source}: a damaged archive or workbook: {error!s:.200}") from None
    tables = {title: text for title, (text, numeric) in sheets.items() if numeric}
    tables = tables or {title: text for title, (text, _) in sheets.items() if text.strip()}
    if len(tables) > 1:
        raise InputError(
            f"{source}: the sheets {', '.join(map(repr, tables)):.200} all hold data; "
            "hide the others, or save the one to use as CSV"
        )
    return next(iter(tables.values()), "")


def _sheet_text(sheet: Any, source: str, limit_bytes: int) -> tuple[str, bool]:
    """Also whether a row has two numbers, which a sheet of notes does not."""
    text, numeric = io.StringIO(), False
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    sheet.reset_dimensions()  # Some programs state a wrong size, which would cut the table.
    width = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        numeric = numeric or sum(isinstance(value, int | float) for value in values) > 1
        width = max(width, len(values))  # Empty cells at the end of a row are not stored.
        cells = [*map(_cell, values), *[""] * (width - len(values))]
        writer.writerow(cells if any(cells) else [])
        if text.tell() > limit_bytes or number > MAX_ROWS:
            raise _too_large(source, limit_bytes)
    return text.getvalue(), numeric


def _cell(value: object) -> str:
    if isinstance(value, float):  # A further digit gives 1.234 one reading.
        return f"{value}0" if round(value, 3) == value != round(value, 2) else f"{value}".removesuffix(".0")
    if isinstance(value, date):
        return value.isoformat()
    return "" if value is None else " ".join(str(value).splitlines())


def _too_large(source: str, limit_bytes: int) -> InputError:
    return InputError(f"{source}: unpacked, it is larger than the limit of {limit_bytes / 2**20:g} MiB")
