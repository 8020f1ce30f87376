"""Writes CSV in which users' text stays text, where a spreadsheet would run it as a formula."""

import csv
import io
import re
from collections.abc import Iterable, Mapping

Row = Mapping[str, object]


def as_csv(rows: Iterable[Row]) -> str:
    """The first row's keys are the header."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for number, row in enumerate(rows):
        for cells in (row.values(),) if number else (row, row.values()):
            writer.writerow(as_text(cell) if isinstance(cell, str) else cell for cell in cells)
    return text.getvalue()


def as_text(text: str, prefix: str = "'") -> str:
    """With the prefix if it begins like a formula. A signed number is left as it is."""
    runs = re.match(r"\s*[=+\-@]|[\t\r]", text) and not re.fullmatch(r"[+-][\d.]+([eE][+-]?\d+)?", text)
    return prefix + text if runs else text
