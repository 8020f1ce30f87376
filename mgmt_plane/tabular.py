"""Finds a delimited table in a text, as people and spreadsheets write it.

`legacy` leaves out the checks that a stored run's files did not have to pass.
"""

import csv
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

from mgmt_plane.errors import InputError
from mgmt_plane.notation import decimal_mark as decimal_mark
from mgmt_plane.notation import fold as fold
from mgmt_plane.notation import is_number, misspelt
from mgmt_plane.notation import parse_number as parse_number
from mgmt_plane.notation import parse_time as parse_time
from mgmt_plane.table import Line as Line
from mgmt_plane.table import Row as Row
from mgmt_plane.table import Table as Table
from mgmt_plane.table import filled_width as filled_width
from mgmt_plane.textfile import read_text

Columns = Mapping[str, Sequence[str]]  # A column's name, and the other headings that it may have.

DELIMITERS = ("\t", ";", ",", "|", " ")
HEADER_WITHIN_ROWS = 50

_LINE = re.compile(r".*\n|.+")


@dataclass(frozen=True)
class _Body:
    """The lines under a header, split anew for each pass, so that a long table is never held as cells."""

    text: str
    source: str
    delimiter: str
    skipped: int
    legacy: bool

    def __iter__(self) -> Iterator[Line]:
        return islice(split_rows(self.text, self.source, self.delimiter, self.legacy), self.skipped, None)


def read_table(path: Path, required: Columns, optional: Columns | None = None, *, limit_bytes: int) -> Table:
    """The table in a file. It has the required columns and at least one row."""
    text = read_text(path, limit_bytes)
    table = find_table(text, str(path), required, optional)
    if table is None:
        raise no_header(text, str(path), f"a header with the columns {', '.join(required)}")
    return table


def find_table(
    text: str, source: str, required: Columns, optional: Columns | None = None, legacy: bool = False
) -> Table | None:
    """The table under the first row that has every required column; None if no row near the top has."""
    for delimiter in DELIMITERS:
        above: list[Line] = []
        for line, header in opening_rows(split_rows(text, source, delimiter, legacy)):
            found = {name: _positions(header, name, others) for name, others in required.items()}
            if not all(found.values()) or _joined(header, delimiter):
                above.append((line, header))
                continue
            found |= {name: _positions(header, name, others) for name, others in (optional or {}).items()}
            for name, positions in found.items():
                if len(positions) > 1:
                    raise InputError(f"{source}, line {line}: {len(positions)} columns are headed {name}")
            table = Table(
                source, delimiter, header, _Body(text, source, delimiter, len(above) + 1, legacy), legacy
            )
            table.line = line
            table.columns = {name: positions[0] for name, positions in found.items() if positions}
            if not legacy:
                _check_unread(table, above, optional or {})
            if next(iter(table), None) is None:
                raise InputError(f"{source}, line {line}: there are no rows under the header")
            return table
    return None


def _check_unread(table: Table, above: list[Line], optional: Columns) -> None:
    """Titles and other columns are passed over, but not a row of data or a column that was meant."""
    width = filled_width(table.header)
    for line, cells in above:
        if filled_width(cells) == width and sum(map(is_number, cells)) > max(1, (width - 1) // 2):
            raise InputError(
                f"{table.source}, line {line}: looks like data, but stands above the header on line "
                f"{table.line}; move it down, or begin it with '# '"
            )
    absent = [
        one for name, others in optional.items() if name not in table.columns for one in (name, *others)
    ]
    for at, heading in enumerate(table.header):
        begun = fold(re.split(r"[\s,;|#(\[]", heading)[0])
        meant = misspelt(heading, absent) or next(
            (one for one in absent if fold(one) == begun and one[4:]), None
        )
        if meant and at not in table.columns.values():
            raise InputError(
                f"{table.source}, line {table.line}: the column {heading!r:.40} would be ignored; "
                f"head it {meant}, or something quite different"
            )


def no_header(text: str, source: str, expected: str) -> InputError:
    for number, line in enumerate(_lines(text), 1):
        if line.strip():
            return InputError(f"{source}, line {number}: expected {expected}, found {line.strip()!r:.80}")
    return InputError(f"{source}: the file is empty; expected {expected}")


def split_rows(text: str, source: str, delimiter: str, legacy: bool = False) -> Iterator[Line]:
    """Line numbers and trimmed cells, without blank rows and # comments."""
    lines = (
        "" if line.startswith("# ") else line.strip() if delimiter == " " else line for line in _lines(text)
    )
    # No text has a NUL, so one that ends up inside a value shows a quote that was never closed.
    reader = csv.reader(chain(lines, [] if legacy else ["\0"]), delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for row in reader:
            if row and row[-1].endswith("\0"):
                if row == ["\0"]:
                    return
                raise csv.Error
            if any(cells := [cell.strip() for cell in row]):
                yield number, cells
            number = reader.line_num + 1
    except csv.Error:
        raise InputError(f"{source}, line {number}: a value runs on; is a quote left open?") from None


def opening_rows(rows: Iterator[Line]) -> Iterator[Line]:
    """The rows in which to look for a header. A wrong guess at the delimiter may end them early."""
    with suppress(InputError):
        yield from islice(rows, HEADER_WITHIN_ROWS)


def _lines(text: str) -> Iterator[str]:
    return (found[0] for found in _LINE.finditer(text))


def _joined(header: Sequence[str], delimiter: str) -> bool:
    """Whether a row is a sentence that happens to name the columns, or was split at the wrong mark."""
    return delimiter == " " and any(mark in cell for cell in header for mark in ",;|:")


def _positions(header: Sequence[str], name: str, others: Sequence[str]) -> list[int]:
    """Where the first of a column's headings that is present stands."""
    folded = [fold(cell) for cell in header]
    for heading in map(fold, (name, *others)):
        if heading in folded:
            return [at for at, cell in enumerate(folded) if cell == heading]
    return []
