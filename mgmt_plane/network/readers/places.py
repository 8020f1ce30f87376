"""Reads a list of places, for stations and for traffic alike: a table, JSON, GeoJSON or KML."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from mgmt_plane.errors import InputError
from mgmt_plane.formats.notation import fold
from mgmt_plane.formats.points import GEOMETRY, LOCATION, points_table
from mgmt_plane.formats.table import DELIMITERS, Row, Table, opening_rows, split_rows, table_under
from mgmt_plane.network.readers.columns import Choices, Picker, Role, spelled


@dataclass(frozen=True)
class _Axis:
    role: Role
    side: Role  # The column of the hemisphere, which goes by its values.
    words: tuple[str, str]
    limits: tuple[int, int]

    def sign(self, cell: str) -> int | None:
        plus, minus = self.words
        return {plus: 1, plus[0]: 1, minus: -1, minus[0]: -1}.get(fold(cell).removesuffix("ern"))

    def degrees(self, row: Row, column: str | int) -> float:
        return row.degrees(column, "".join(word[0].upper() for word in self.words), *self.limits)

    def contradicts(self, row: Row, side: str | int) -> bool:
        """Whether the angle has a sign of its own, and the column of the hemisphere another."""
        written = row.text(self.role.key).upper()
        own = -1 if re.search("^[-−–]|[SW]", written) else 1 if re.search("^[+NE]|[NE]$", written) else None
        return own not in (None, self.sign(row.text(side)))


def _coordinate(key: str, stems: str, side: str, letter: str) -> Role:
    units = ("", "deg", "degree", "degrees", "dd", "d")
    described = f"({stems})(in)?(dec(imal)?)?(deg(rees?)?)?({side})?(wgs84)?"
    headings = [key, *(stem + unit for stem in stems.split("|") for unit in units), described]
    return Role(key, " ".join(headings), f"{letter}(deg)?")


LATITUDE = _coordinate("latitude", "lat|latitude", "n|north", "y")
LONGITUDE = _coordinate("longitude", "lon|lng|long|longitude", "e|east", "x")
_AXES = (
    _Axis(LATITUDE, Role("north_south"), ("north", "south"), (-90, 90)),
    _Axis(LONGITUDE, Role("east_west"), ("east", "west"), (-180, 360)),
)
_PAIR = Role("latitude", rf"lat(itude)?l[on]\w* l[on]\w*lat(itude)? {LOCATION.pattern}", refuses_ties=False)
_SIGN_HEADING = re.compile(r"hemi|^(lat|lon|lng).*(dir|sign|ref|ns$|ew$)|^(ns|ew|sign|northsouth|eastwest)$")
_UNIT_HEADING = re.compile(r"^(units?|uom)$|^(lat|lon|lng|elev|alt|height|pop).*units?$")


def find_places(text: str, source: str, choices: Choices, *further: Role) -> Picker | None:
    """None if the text is no list of places with the `further` columns."""

    def has_both(header: Sequence[str]) -> bool:
        return choices.finds(LATITUDE, header) and choices.finds(LONGITUDE, header)

    def pairs(header: Sequence[str], cells: Sequence[str]) -> list[int]:
        both = enumerate(zip(header, cells, strict=False))
        return [at for at, (heading, cell) in both if _PAIR.rank(heading) and _halves(cell)]

    def is_header(cells: Sequence[str], below: Sequence[str]) -> bool:
        has_place = has_both(cells) or bool(pairs(cells, below))
        return has_place and all(choices.finds(role, cells) or choices.number(role) for role in further)

    table = points_table(text, source, choices.warn, choices.headings.get("list"), choices.setting("list"))
    if (table := table or table_under(text, source, is_header)) is None:
        return None
    if has_both(table.header) or not (found := pairs(table.header, next(iter(table)).cells)):
        return Picker(table, choices)
    picker = Picker(_split(table, found), choices)
    if not has_both(picker.table.header):
        if found[1:]:
            raise picker.error(
                f"{' and '.join(repr(table.header[at]) for at in found):.200} each hold a place; choose with "
                f"{choices.setting('latitude', picker.label(found[0]))} and {choices.setting('longitude')}"
            )
        order_pair(picker, found[0])
    return picker


def places_by_number(text: str, source: str, choices: Choices) -> Picker | None:
    """If the scenario gives both angles' columns by number. The rows begin where both hold numbers."""
    numbers = [choices.number(axis.role) for axis in _AXES]
    for delimiter in DELIMITERS if all(numbers) else ():
        lines, above = split_rows(text, source, delimiter), list[str]()
        for line, cells in opening_rows(lines):
            angles = [cells[number - 1] for number in numbers if number <= len(cells)]
            # One is enough, so that a damaged row is refused.
            if len(angles) == 2 and any(re.match(r"[NSEW\W]*\d", one) for one in angles):
                header = above if len(above) == len(cells) else [str(at + 1) for at in range(len(cells))]
                return Picker(Table(source, delimiter, header, [(line, cells), *lines]), choices)
            above = cells
    return None


def _halves(cell: str) -> list[str]:
    """The two angles in a value such as `48.21, 11.62`."""
    splits = (cell.strip("()[] ").split(mark) for mark in (";", ", ", ",", " "))
    parts = next((one for one in splits if len(one) == 2), [])
    is_pair = all(re.fullmatch(r"[NSEW\W]*\d[\dNSEWº\W]*", one) for one in parts)
    return [one.strip() for one in parts if is_pair]


def _split(table: Table, pairs: Sequence[int]) -> Table:
    """With two columns for each that holds both angles. A heading such as `latlon` gives their order."""
    header, rows = list(table.header), [(row.line, list(row.cells)) for row in table]
    for at in reversed(pairs):
        begun = re.match("lat|l[on][ng]|", fold(header[at].rpartition(".")[2]))
        names = {"": ("1", "2"), "lat": ("lat", "lon")}.get(begun[0] if begun else "", ("lon", "lat"))
        header[at : at + 1] = [f"{header[at]}.{name}" for name in names]
        for line, cells in rows:
            if not (halves := _halves(cells[at])):
                raise Row(table, line, cells).error(f"{cells[at]!r:.40} is not two angles", table.header[at])
            cells[at : at + 1] = halves
    split = Table(table.source, table.delimiter, header, rows)
    split.line, split.from_points = table.line, table.from_points
    return split


def order_pair(picker: Picker, first: int) -> None:
    """Takes a column and the next as the two angles, if the scenario or their values show which is which."""
    chosen, orders = [picker.take(axis.role) for axis in _AXES], [(first, first + 1), (first + 1, first)]
    orders = [one for one in orders if chosen[0] in (None, one[0]) and chosen[1] in (None, one[1])]
    possible = [one for one in orders if all(_is_place(row, *one) for row in picker.table)]
    if len(possible) > 1:
        raise picker.error(
            "either of the two numbers could be the latitude; if it is the first, use "
            + picker.choices.setting("latitude", picker.label(first))
        )
    for order in (possible or orders)[:1]:
        picker.table.columns.update(latitude=order[0], longitude=order[1])


def _is_place(row: Row, *columns: str | int) -> bool:
    with suppress(InputError):
        return bool([axis.degrees(row, column) for axis, column in zip(_AXES, columns, strict=True)])
    return False


class Places:
    """Gives each row's latitude and longitude, with their minutes, seconds and hemispheres."""

    def __init__(self, picker: Picker) -> None:
        self.picker, self.table = picker, picker.table
        columns = [picker.need(axis.role) for axis in _AXES]
        self._signed = self.table.from_points and self.table.header[columns[0]].startswith(GEOMETRY)
        for heading in (self.table.header[at] for at in columns):
            if re.search(r"(?i)[°º(] ?(s|w|south|west)\b", heading):
                raise picker.error(f"{heading!r:.40} counts to the south or west; write signed degrees")
        self._take_parts(columns)

    def degrees(self, row: Row) -> tuple[float, float]:
        try:
            latitude_deg = self._angle_deg(row, _AXES[0])
        except InputError as error:
            swapped = _is_place(row, "longitude", "latitude")
            raise InputError(f"{error}{'; are latitude and longitude swapped?' * swapped}") from None
        return latitude_deg, self._angle_deg(row, _AXES[1])

    def warn_of_unread(self) -> None:
        """Of each column that looks like a sign or a unit."""
        choices = self.picker.choices
        for at, heading in self.picker.unread().items():
            signs = {axis.side.key: set(map(axis.sign, self.picker.values[at])) for axis in _AXES}
            keys = [key for key, found in signs.items() if -1 in found and None not in found]
            keys = keys or (list(signs) if _SIGN_HEADING.search(fold(heading)) else [])
            if keys and not (self._signed or choices.headings.keys() & keys):
                self.picker.warn(
                    f"{heading!r:.40} looks like a hemisphere, and is not read; if it is one, use "
                    + choices.setting(keys[0], self.picker.label(at))
                )
            elif _UNIT_HEADING.search(fold(heading)):
                self.picker.warn(f"{heading!r:.40} looks like a unit, and is not read")

    def _take_parts(self, columns: Sequence[int]) -> None:
        header, beside = [*map(spelled, self.table.header), "", ""], []
        for axis, first in zip(_AXES, columns, strict=True):
            last = first
            for unit, short in (("minutes", "m(in(utes?)?)?"), ("seconds", "s(ec(onds?)?)?")):
                in_degrees = re.search("d(eg.*)?$", header[first])
                if not (in_degrees and re.fullmatch(f"(lat|lon|lng)[a-z]*?{short}", header[last + 1])):
                    break
                last = self.table.columns[f"{axis.role.key}_{unit}"] = last + 1
            near = [at for at in (last + 1, first - 1) if self._holds_sides(at, axis)]
            beside.append([at for at in near if not any(axis.contradicts(row, at) for row in self.table)])
        for axis, near in zip(_AXES, beside, strict=True):
            headed = [at for at, one in enumerate(header) if _SIGN_HEADING.search(one)]
            headed = [at for at in headed if self._holds_sides(at, axis)]
            # A lone column of words such as `South` may as well be the region of a country.
            near = [at for at in near if all(beside) or max(map(len, self.picker.values[at])) == 1]
            at = self.picker.take(axis.side, headed or near)
            doubtful = not headed and axis.side.key not in self.picker.choices.headings
            if at is not None and doubtful and -1 in map(axis.sign, self.picker.values[at]):
                self.picker.warn(
                    f"{self.table.header[at]!r:.40} is read as the sign of the {axis.role.key}; if it is "
                    f"not, use {self.picker.choices.setting(axis.side.key, 'none')}"
                )

    def _holds_sides(self, at: int, axis: _Axis) -> bool:
        """One odd value among letters is damage, for which its row is refused."""
        if self._signed or at not in self.picker.unread():
            return False
        signs = list(map(axis.sign, self.picker.values[at]))
        is_meant = -1 in signs or bool(_SIGN_HEADING.search(fold(self.table.header[at])))
        return any(signs) and signs.count(None) <= is_meant

    def _angle_deg(self, row: Row, axis: _Axis) -> float:
        key, side = axis.role.key, axis.side.key
        angle_deg = axis.degrees(row, key)
        sign = -1 if angle_deg < 0 or row.text(key)[0] in "-−" else 1
        angle_deg = abs(angle_deg)
        for part, in_degree in ((f"{key}_minutes", 60), (f"{key}_seconds", 3600)):
            angle_deg += row.number(part, 0, 60) / in_degree if part in self.table.columns else 0
        if side in self.table.columns and angle_deg:
            if (given := axis.sign(row.text(side))) is None:
                raise row.error(f"must be {' or '.join(axis.words)}, not {row.text(side)!r:.20}", side)
            if axis.contradicts(row, side):
                raise row.error(f"{row.text(side)} contradicts the {key}, {row.text(key)}", side)
            sign = given
        if not axis.limits[0] <= sign * angle_deg <= axis.limits[1]:
            raise row.error(f"is {sign * angle_deg:g}° in all, which is out of range", key)
        return sign * angle_deg
