"""Delimited tables, as people and spreadsheets write them: where one starts, its rows, and their values.

What has one reading is read. What has two, such as 1,234 or 01/02/2024, is settled by the rest of the table
or refused.
"""

import csv
import logging
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from itertools import chain, islice, pairwise, product
from pathlib import Path

from mgmt_plane.errors import InputError
from mgmt_plane.formats.notation import (
    TWO_READINGS,
    YEAR_LAST,
    decimal_mark,
    fold,
    is_number,
    misspelt,
    parse_degrees,
    parse_number,
    parse_time,
)
from mgmt_plane.formats.textfile import read_text

Line = tuple[int, list[str]]  # A line's number and its cells.
Columns = Mapping[str, Sequence[str]]  # A column's name, and the other headings that it may have.

DELIMITERS = ("\t", ";", ",", "|", " ")
HEADER_WITHIN_ROWS = 50

log = logging.getLogger(__name__)

_TOTALS = ("total", "grand total", "sum")
_LINE = re.compile(r".*\n|.+")
_WITH_COMMA = re.compile(r"[+-]?\d+,\d+")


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
        # Semicolons between the values leave the comma free to be the decimal mark.
        return self._number(column, low, high, "," if self.table.delimiter == ";" else None)

    def count(self, column: str | int, high: float) -> float:
        """An amount that is often in the thousands, so that a comma-separated file may hold "1,500"."""
        return self._number(column, 0, high, "." if self.table.delimiter == "," else None)

    def degrees(self, column: str | int, hemispheres: str, low: float, high: float) -> float:
        """A latitude or longitude, with a sign or a letter. No angle is in the thousands."""
        text = self._filled(column)
        try:
            value = parse_degrees(text, hemispheres, "," if "," in text else ".")
        except ValueError as error:
            raise self.error(str(error), column) from None
        return self._within(value, column, low, high)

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
        if isinstance(column, str) and column in self.table.columns:  # As the file heads it.
            column = self.table.header[self.table.columns[column]][:40]
        label = f"column {column + 1}: " if isinstance(column, int) else f"{column}: " if column else ""
        return InputError(f"{self.table.source}, line {self.line}: {label}{cause}")

    def _filled(self, column: str | int) -> str:
        if not (text := self.text(column)):
            raise self.error("the value is missing", column)
        return text

    def _number(self, column: str | int, low: float, high: float, usual: str | None) -> float:
        """`usual` is the decimal mark that settles 1,234 if neither the range nor the table does."""
        text, decimal = self._filled(column), None
        if not text.isdigit() and (found := TWO_READINGS.fullmatch(text.replace("−", "-").replace("–", "-"))):
            if low <= int(found[0].replace(found[1], "")) <= high:
                decimal = self.table.decimal(column)
                if decimal is None and found[1] == "," and not self.table.is_mixed(column):
                    decimal = usual
            else:
                decimal = found[1]
        try:
            return self._within(parse_number(text, decimal), column, low, high)
        except ValueError as error:
            raise self.error(str(error), column) from None

    def _within(self, value: float, column: str | int, low: float, high: float) -> float:
        if not low <= value <= high:
            bound = f"at least {low:g}" if value < low else f"at most {high:g}"
            raise self.error(f"must be {bound}, not {self.text(column)}", column)
        return value


class Table:
    """The rows under a header, each as wide as it. Columns go by name, or by position from 0.

    Iterating reads the rows one by one, and `rows` keeps them all.
    """

    def __init__(self, source: str, delimiter: str, header: list[str], lines: Iterable[Line]) -> None:
        self.source, self.delimiter, self.header = source, delimiter, header
        self.line = 1  # Of the header.
        self.from_points = False  # In JSON or KML, where each row has keys of its own.
        self.columns: dict[str, int] = {}
        self._lines = list(lines) if isinstance(lines, Iterator) else lines

    @cached_property
    def rows(self) -> list[Row]:
        return list(self)

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows) if "rows" in vars(self) else self._read()

    def _read(self) -> Iterator[Row]:
        width, last = filled_width(self.header), None
        for line, cells in self._lines:
            if cells == self.header:  # Downloads that were joined end to end.
                continue
            if last:
                yield last
            last = Row(self, line, cells)
            if len(cells) < width:
                raise last.error(f"has only {len(cells)} of {width} values; is the line cut short?")
            if any(cells[width:]):
                raise last.error(f"has {filled_width(cells)} values where {width} are expected")
            if "\n" in "".join(cells) and self._hides_rows(cells, width):
                raise last.error("a value runs on over the next rows; is a quote left open?")
        # A row of totals would count everything twice.
        if last and (self.from_points or last.cells[0].casefold().rstrip(":") not in _TOTALS):
            yield last

    def _hides_rows(self, cells: list[str], width: int) -> bool:
        if self.from_points:
            return False
        inner = (line for cell in cells for line in cell.split("\n")[1:])
        return any(line.count(self.delimiter) >= width - 1 and re.search(r"\d", line) for line in inner)

    def index(self, column: str | int) -> int | None:
        return column if isinstance(column, int) else self.columns.get(column)

    def decimal(self, column: str | int) -> str | None:
        """The decimal mark, as the column shows it, or else the table, or else the delimiter."""
        marks = self._evidence[0].get(self.index(column), set())
        return min(marks) if len(marks) == 1 else self._mark

    def is_mixed(self, column: str | int) -> bool:
        """Whether the column also has thousands without a mark, or the table has both decimal marks."""
        return self.index(column) in self._evidence[1] or len(self._all_marks) > 1

    @cached_property
    def _evidence(self) -> tuple[dict[int | None, set[str]], set[int], bool]:
        """In one pass: each column's decimal marks, those with plain thousands, and whether commas occur."""
        marks: dict[int | None, set[str]] = {}
        ungrouped, commas = set(), False
        for row in self:
            for at, cell in enumerate(row.cells):
                if not cell.isdigit():
                    marks.setdefault(at, set()).update(decimal_mark([cell]) or "")
                    commas = commas or bool(_WITH_COMMA.fullmatch(cell))
                elif len(cell) > 3:
                    ungrouped.add(at)
        return marks, ungrouped, commas

    @cached_property
    def _all_marks(self) -> set[str]:
        return set().union(*self._evidence[0].values())

    @cached_property
    def _mark(self) -> str | None:
        if len(self._all_marks) == 1:
            return min(self._all_marks)
        # Semicolons suggest a country of decimal commas, where 1.234 may well be a thousand and more.
        return None if self.delimiter == ";" or self._evidence[2] else "."

    @cached_property
    def day_first(self) -> bool | None:
        found = (YEAR_LAST.match(cell) for row in self for cell in row.cells)
        orders = {int(date[1]) > 12 for date in found if date and max(int(date[1]), int(date[3])) > 12}
        return orders.pop() if len(orders) == 1 else None


def filled_width(cells: Sequence[str]) -> int:
    return max((at + 1 for at, cell in enumerate(cells) if cell), default=0)


@dataclass(frozen=True)
class _Body:
    """The lines under a header, split anew for each pass, so that a long table is never held as cells."""

    text: str
    source: str
    delimiter: str
    skipped: int

    def __iter__(self) -> Iterator[Line]:
        return islice(split_rows(self.text, self.source, self.delimiter), self.skipped, None)


def read_table(path: Path, required: Columns, optional: Columns | None = None, *, limit_bytes: int) -> Table:
    """The table in a file. It has the required columns and at least one row."""
    text = read_text(path, limit_bytes)
    table = find_table(text, str(path), required, optional)
    if table is None:
        raise no_header(text, str(path), f"a header with the columns {', '.join(required)}")
    return table


def find_table(text: str, source: str, required: Columns, optional: Columns | None = None) -> Table | None:
    """The table under the first row that has every required column; None if no row near the top has."""

    def is_header(cells: Sequence[str], below: Sequence[str]) -> bool:
        return all(positions_of(cells, name, others) for name, others in required.items())

    if (table := table_under(text, source, is_header)) is None:
        return None
    for name, others in {**required, **(optional or {})}.items():
        if len(found := positions_of(table.header, name, others)) > 1:
            raise InputError(f"{source}, line {table.line}: {len(found)} columns are headed {name}")
        if found:
            table.columns[name] = found[0]
        rivals = [one for one in table.header if fold(one) in map(fold, others)]
        if rivals[1:] and fold(taken := table.header[found[0]]) != fold(name):
            log.warning(f"{source}: of {' and '.join(rivals)}, {taken} is read; head the right one {name}")
    _check_unread(table, optional or {})
    return table


def table_under(
    text: str, source: str, is_header: Callable[[Sequence[str], Sequence[str]], bool]
) -> Table | None:
    """`is_header` gets each row near the top, and the row below it. Failing those, it gets the comments."""
    for commented, delimiter in product((False, True), DELIMITERS):
        rows = list(opening_rows(split_rows(text, source, delimiter)))
        plain = ((row, below) for row, (_, below) in pairwise([*rows, (0, list[str]())]))
        for (line, header), below in commented_headers(text, source, delimiter) if commented else plain:
            if is_header(header, below) and not _joined(header, delimiter):
                skipped = sum(number <= line for number, _ in rows)
                table = Table(source, delimiter, header, _Body(text, source, delimiter, skipped))
                table.line = line
                _check_above(table, [row for row in rows if row[0] < line])
                if next(iter(table), None) is None:
                    raise InputError(f"{source}, line {line}: there are no rows under the header")
                return table
    return None


def commented_headers(text: str, source: str, delimiter: str) -> Iterator[tuple[Line, list[str]]]:
    """As NumPy writes one: above the first row with numbers, and as wide. Each comes with that row."""
    rows = opening_rows(split_rows(text, source, delimiter))
    for end, first in islice((row for row in rows if sum(map(is_number, row[1])) > 1), 1):
        comments = (one[2:] if one.startswith("# ") else "\n" for one in islice(_lines(text), end - 1))
        for line, cells in opening_rows(split_rows("".join(comments), source, delimiter)):
            is_row = sum(map(is_number, cells)) > 1
            if filled_width(cells) == filled_width(first) and not (is_row or _joined(cells, delimiter)):
                yield (line, cells), first


def _check_above(table: Table, above: list[Line]) -> None:
    """Titles are passed over, but not a row of data."""
    width = filled_width(table.header)
    for line, cells in above:
        if filled_width(cells) == width and sum(map(is_number, cells)) > max(1, (width - 1) // 2):
            raise InputError(
                f"{table.source}, line {line}: looks like data, but stands above the header on line "
                f"{table.line}; move it down, or begin it with '# '"
            )


def _check_unread(table: Table, optional: Columns) -> None:
    """Other columns are passed over, but not one that was meant to be read."""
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


def split_rows(text: str, source: str, delimiter: str) -> Iterator[Line]:
    """Line numbers and trimmed cells, without blank rows and # comments."""
    lines = (
        "" if line.startswith("# ") else line.strip() if delimiter == " " else line for line in _lines(text)
    )
    reader = csv.reader(_marked(lines), delimiter=delimiter, skipinitialspace=True)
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


def _marked(lines: Iterable[str]) -> Iterable[str]:
    """No text has a NUL, so one that ends up inside a value shows a quote that was never closed."""
    return chain(lines, ["\0"])


def opening_rows(rows: Iterator[Line]) -> Iterator[Line]:
    """The rows in which to look for a header. A wrong guess at the delimiter may end them early."""
    with suppress(InputError):
        yield from islice(rows, HEADER_WITHIN_ROWS)


def _lines(text: str) -> Iterator[str]:
    return (found[0] for found in _LINE.finditer(text))


def _joined(header: Sequence[str], delimiter: str) -> bool:
    """Whether a row is a sentence that happens to name the columns, or was split at the wrong mark."""
    return delimiter == " " and any(mark in cell for cell in header for mark in ",;|:")


def positions_of(header: Sequence[str], name: str, others: Sequence[str]) -> list[int]:
    """Where the first of a column's headings that is present stands."""
    folded = [fold(cell) for cell in header]
    for heading in map(fold, (name, *others)):
        if heading in folded:
            return [at for at, cell in enumerate(folded) if cell == heading]
    return []
