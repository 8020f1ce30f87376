"""Delimited tables, numbers and dates as people and spreadsheets write them.

What has one reading is read. What has two, such as 1,234 or 01/02/2024, is settled by the rest of the table
or refused.
"""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone
from functools import cached_property
from itertools import islice
from pathlib import Path

from dateutil import parser as dates

from mgmt_plane.errors import InputError
from mgmt_plane.textfile import read_text

Columns = Mapping[str, Sequence[str]]  # A column's name, and the other headings that it may have.

DELIMITERS = ("\t", ";", ",", "|", " ")
HEADER_WITHIN_ROWS = 50

_PLAIN = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_GROUPED = re.compile(r"([+-]?[1-9][0-9]{0,2}([., '])[0-9]{3}(?:\2[0-9]{3})*)(?:(?!\2)[.,]([0-9]*))?")
_TWO_READINGS = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_TYPOGRAPHY = str.maketrans("−–\u00a0\u202f\u2009’", "--   '")
_YEAR_LAST = re.compile(r"(\d{1,2})([./-])(\d{1,2})\2(\d{4})(?!\d)")


def fold(heading: str) -> str:
    """A heading or key without its letter case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", heading.casefold())


def parse_number(text: str, decimal: str | None = None) -> float:
    """A finite number, or ValueError. Only 1,234 and 1.234 need `decimal`, the decimal mark."""
    if text.isascii() and text.isdigit() and len(text) < 16:  # Most cells, in a fraction of the time.
        return float(text)
    written, text = text, text.strip()
    if not text.isascii():
        text = text.translate(_TYPOGRAPHY)
    if mark := _TWO_READINGS.fullmatch(text):
        whole, fraction = text.replace(mark[1], ""), text.replace(",", ".")
        if decimal is None:
            raise ValueError(f"{text} could be {whole} or {fraction}0; write it as one of those")
        return float(fraction if mark[1] == decimal else whole)
    if grouped := _GROUPED.fullmatch(text):
        text = f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}"
    text = text.replace(",", ".")
    if len(text) > 100 or not _PLAIN.fullmatch(text) or not math.isfinite(value := float(text)):
        raise ValueError(f"{written.strip()!r:.40} is not a number")
    return value


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that the numbers with only one reading agree on, if they do."""
    marks = set()
    for cell in cells:
        if ("." in cell or "," in cell) and not _TWO_READINGS.fullmatch(cell):
            with suppress(ValueError):
                parse_number(cell)
                last = max(".,", key=cell.rfind)
                marks.add(last if cell.count(last) == 1 else ".,".replace(last, ""))
    return marks.pop() if len(marks) == 1 else None


def parse_time(text: str, day_first: bool | None = None) -> datetime:
    """A time in UTC, which is also the default zone, or ValueError. `day_first` settles 01/02/2024."""
    written = " ".join(text.split())
    text = _year_first(re.sub(r"(:\d\d),(\d)", r"\1.\2", written), day_first)
    try:
        try:
            time = datetime.fromisoformat(text)
        except ValueError:
            time = _spelled_out(text)
        return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        raise ValueError(f"{written!r:.50} is not a whole date; write it as 2024-01-31T12:00:00Z") from None


def _year_first(text: str, day_first: bool | None) -> str:
    if found := _YEAR_LAST.search(text):
        one, two, year = int(found[1]), int(found[3]), found[4]
        if found[2] == "." or max(one, two) > 12 or one == two:  # Dotted dates put the day first.
            day_first = two <= 12
        if day_first is None:
            raise ValueError(
                f"{found[0]} could be {year}-{two:02}-{one:02} or {year}-{one:02}-{two:02}; "
                "write it as one of those"
            )
        day, month = (one, two) if day_first else (two, one)
        return text.replace(found[0], f"{year}-{month:02}-{day:02}")
    if found := re.match(r"([12]\d{3})-(\d{3})(?=T|$)", text):  # CCSDS allows the day of the year.
        date = datetime(int(found[1]), 1, 1) + timedelta(days=int(found[2]) - 1)
        if date.year == int(found[1]):
            return f"{date:%Y-%m-%d}{text[found.end() :]}"
    return text


def _spelled_out(text: str) -> datetime:
    # dateutil guesses freely: it fills in missing parts, swaps day and month, and reads UTC+2 as UTC−2.
    text = re.sub(r"(?i)\b(UTC|GMT) ?(?=[+-]\d)", "", text)
    numeric = re.match(r"\d{4}[./-](\d+)", text)
    if len(text) > 100 or not re.search(r"(?<![\d.])\d{4}(?!\d)|\.\d{4}\b", text):
        raise ValueError(text)
    first, second = (
        dates.parse(text, default=default, tzinfos=_zone)
        for default in (datetime(2000, 1, 1), datetime(2004, 3, 3))
    )
    in_order = first.month == int(numeric[1]) if numeric else re.search(r"[A-Za-z]{3}", text)
    if first != second or not in_order or str(first.year) not in text:
        raise ValueError(text)
    return first


def _zone(name: str | None, offset_s: int | None) -> timezone:
    if name and offset_s is None:  # CST and IST each name several zones.
        raise ValueError(name)
    return timezone(timedelta(seconds=offset_s or 0))


@dataclass(frozen=True, slots=True)
class Row:
    """Its methods raise InputError, naming the file, the line and the column."""

    table: "Table"
    line: int
    cells: list[str]

    def text(self, column: str | int) -> str:
        """Empty if the table lacks this optional column."""
        index = self.table.index(column)
        return "" if index is None else self.cells[index]

    def number(self, column: str | int, low: float = -math.inf, high: float = math.inf) -> float:
        text = self._filled(column)
        try:
            value = parse_number(text, self.table.decimal(column) if _TWO_READINGS.search(text) else None)
        except ValueError as error:
            raise self.error(str(error), column) from None
        if not low <= value <= high:
            bound = f"at least {low:g}" if value < low else f"at most {high:g}"
            raise self.error(f"must be {bound}, not {text}", column)
        return value

    def integer(self, column: str | int, low: float = -math.inf, high: float = math.inf) -> int:
        value = self.number(column, low, high)
        if not value.is_integer():
            raise self.error(f"must be a whole number, not {self.text(column)}", column)
        return int(value)

    def time(self, column: str | int) -> datetime:
        try:
            return parse_time(self._filled(column), self.table.day_first)
        except ValueError as error:
            raise self.error(str(error), column) from None

    def error(self, cause: str, column: str | int | None = None) -> InputError:
        label = f"column {column + 1}: " if isinstance(column, int) else f"{column}: " if column else ""
        return InputError(f"{self.table.source}, line {self.line}: {label}{cause}")

    def _filled(self, column: str | int) -> str:
        if not (text := self.text(column)):
            raise self.error("the value is missing", column)
        return text


class Table:
    """The rows under a header, each as wide as it. Columns go by name, or by position from 0."""

    def __init__(
        self, source: str, delimiter: str, header: list[str], lines: Iterable[tuple[int, list[str]]]
    ) -> None:
        self.source, self.delimiter, self.header = source, delimiter, header
        self.line = 1  # Of the header.
        self.columns: dict[str, int] = {}
        self.rows: list[Row] = []
        self._marks: dict[str | int, str | None] = {}
        width = filled_width(header)
        for line, cells in lines:
            if cells == header:  # Downloads that were joined end to end.
                continue
            self.rows.append(row := Row(self, line, cells))
            if len(cells) < width:
                raise row.error(f"has only {len(cells)} of {width} values; is the line cut short?")
            if any(cells[width:]):
                raise row.error(f"has {filled_width(cells)} values where {width} are expected")
        if self.rows and self.rows[-1].cells[0].casefold().rstrip(":") in ("total", "grand total", "sum"):
            self.rows.pop()  # Or everything would be counted twice.

    def index(self, column: str | int) -> int | None:
        return column if isinstance(column, int) else self.columns.get(column)

    def decimal(self, column: str | int) -> str | None:
        """The decimal mark, as the column shows it, or else the table, or else the delimiter."""
        if column not in self._marks:
            self._marks[column] = decimal_mark(row.text(column) for row in self.rows) or self._mark
        return self._marks[column]

    @cached_property
    def _mark(self) -> str | None:
        cells = [cell for row in self.rows for cell in row.cells]
        # Semicolons suggest a country of decimal commas, where 1.234 may well be a thousand and more.
        points = self.delimiter != ";" and not any(map(re.compile(r"[+-]?\d+,\d+").fullmatch, cells))
        return decimal_mark(cells) or ("." if points else None)

    @cached_property
    def day_first(self) -> bool | None:
        found = (_YEAR_LAST.match(cell) for row in self.rows for cell in row.cells)
        orders = {int(date[1]) > 12 for date in found if date and max(int(date[1]), int(date[3])) > 12}
        return orders.pop() if len(orders) == 1 else None


def read_table(path: Path, required: Columns, optional: Columns | None = None, *, limit_bytes: int) -> Table:
    """The table in a file. It has the required columns and at least one row."""
    text = read_text(path, limit_bytes)
    table = find_table(text, str(path), required, optional)
    if table is None:
        raise no_header(text, str(path), f"a header with the columns {', '.join(required)}")
    return table


def find_table(text: str, source: str, required: Columns, optional: Columns | None = None) -> Table | None:
    """The table under the first row that has every required column; None if no row near the top has."""
    for delimiter in DELIMITERS:
        lines = split_rows(text, source, delimiter)
        for line, header in opening_rows(lines):
            found = {name: _positions(header, name, others) for name, others in required.items()}
            if not all(found.values()) or _joined(header, delimiter):
                continue
            found |= {name: _positions(header, name, others) for name, others in (optional or {}).items()}
            for name, positions in found.items():
                if len(positions) > 1:
                    raise InputError(f"{source}, line {line}: {len(positions)} columns are headed {name}")
            table = Table(source, delimiter, header, lines)
            table.line = line
            table.columns = {name: positions[0] for name, positions in found.items() if positions}
            if not table.rows:
                raise InputError(f"{source}, line {line}: there are no rows under the header")
            return table
    return None


def no_header(text: str, source: str, expected: str) -> InputError:
    for number, line in enumerate(io.StringIO(text), 1):
        if line.strip():
            return InputError(f"{source}, line {number}: expected {expected}, found {line.strip()!r:.80}")
    return InputError(f"{source}: the file is empty; expected {expected}")


def split_rows(text: str, source: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Line numbers and trimmed cells, without blank rows and # comments."""
    lines = (
        "" if line.startswith("# ") else line.strip() if delimiter == " " else line
        for line in io.StringIO(text)
    )
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                yield number, cells
            number = reader.line_num + 1
    except csv.Error:
        raise InputError(f"{source}, line {number}: a value runs on; is a quote left open?") from None


def opening_rows(rows: Iterator[tuple[int, list[str]]]) -> Iterator[tuple[int, list[str]]]:
    """The rows in which to look for a header. A wrong guess at the delimiter may end them early."""
    with suppress(InputError):
        yield from islice(rows, HEADER_WITHIN_ROWS)


def filled_width(cells: Sequence[str]) -> int:
    return max((at + 1 for at, cell in enumerate(cells) if cell), default=0)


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
