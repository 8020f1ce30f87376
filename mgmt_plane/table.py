"""A table's rows, and the values in their cells.

What has one reading is read. What has two, such as 1,234 or 01/02/2024, is settled by the rest of the table
or refused.
"""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

from mgmt_plane.errors import InputError
from mgmt_plane.notation import TWO_READINGS, YEAR_LAST, decimal_mark, parse_degrees, parse_number, parse_time

Line = tuple[int, list[str]]  # A line's number and its cells.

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

    def __init__(
        self, source: str, delimiter: str, header: list[str], lines: Iterable[Line], legacy: bool = False
    ) -> None:
        self.source, self.delimiter, self.header = source, delimiter, header
        self.line = 1  # Of the header.
        self.columns: dict[str, int] = {}
        self._lines = list(lines) if isinstance(lines, Iterator) else lines
        self._legacy = legacy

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
            if "\n" in "".join(cells) and not self._legacy and self._hides_rows(cells, width):
                raise last.error("a value runs on over the next rows; is a quote left open?")
        # A row of totals would count everything twice.
        if last and last.cells[0].casefold().rstrip(":") not in ("total", "grand total", "sum"):
            yield last

    def _hides_rows(self, cells: list[str], width: int) -> bool:
        inner = (line for cell in cells for line in cell.split("\n")[1:])
        return any(line.count(self.delimiter) >= width - 1 and re.search(r"\d", line) for line in inner)

    def index(self, column: str | int) -> int | None:
        return column if isinstance(column, int) else self.columns.get(column)

    def decimal(self, column: str | int) -> str | None:
        """The decimal mark, as the column shows it, or else the table, or else the delimiter."""
        return self._column_marks.get(self.index(column)) or self._mark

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
    def _column_marks(self) -> dict[int | None, str]:
        return {at: min(marks) for at, marks in self._evidence[0].items() if len(marks) == 1}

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
