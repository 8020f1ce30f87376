"""Reads a table of users into shape (12, 24): rows of 15° from 90° S, columns from 180° W."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from mgmt_plane.errors import InputError
from mgmt_plane.formats.notation import parse_degrees
from mgmt_plane.formats.table import (
    DELIMITERS,
    Line,
    Row,
    Table,
    filled_width,
    no_header,
    opening_rows,
    split_rows,
    table_under,
)
from mgmt_plane.formats.textfile import read_text
from mgmt_plane.network.earth.footprint import COLUMNS, ROWS
from mgmt_plane.network.readers.columns import Choices, ColumnUse, Picker, Role, Warn, ignore
from mgmt_plane.network.readers.esri_grid import Grid, find_grid
from mgmt_plane.network.readers.places import Places, find_places, places_by_number
from mgmt_plane.runtime.arrays import Floats
from mgmt_plane.scenario.network import UserColumns

REGION_DEG = 15
LIMIT_BYTES = 16 * 2**20
MAX_USERS = 1e12

_USERS = Role(
    "users",
    "users",
    "weight weights population pop count value popmax popest inhabitants cnt popmin "
    r"(total)?(population|pop|users)(total)?(in)?(\d{4})?",
)
_REGIONS = (Role("lat_min", "latmin"), Role("lon_min", "lonmin"), _USERS)


def read_users(
    path: Path,
    *,
    warn: Warn = ignore,
    columns: UserColumns | None = None,
    tell: Callable[[ColumnUse], None] = ignore,
) -> Floats:
    text, source = read_text(path, LIMIT_BYTES), str(path)
    choices = Choices("traffic", columns.model_dump(exclude_none=True) if columns else {}, warn)
    if grid := find_grid(text, source, MAX_USERS):
        return _gridded(grid)
    if (users := _listed(text, source, choices, tell)) is not None:
        return users
    for delimiter in DELIMITERS:
        if table := _find_matrix(text, source, delimiter):
            return _matrix(table)
    if picker := find_places(text, source, choices):
        Places(picker).picker.need(_USERS)  # Says what these places lack.
    forms = "lat_min, lon_min, users, or lat, lon, weight, or 12 rows of 24 numbers, or an ESRI grid"
    raise InputError(
        f"{no_header(text, source, f'the columns {forms}')}. For other headings, set latitude, longitude "
        "and users under [traffic.columns]"
    )


def _listed(text: str, source: str, choices: Choices, tell: Callable[[ColumnUse], None]) -> Floats | None:
    """From a table of regions or of places."""

    def heads_regions(cells: Sequence[str], below: Sequence[str]) -> bool:
        return all(choices.finds(role, cells) for role in _REGIONS)

    regions = table_under(text, source, heads_regions)
    picker = Picker(regions, choices) if regions else find_places(text, source, choices, _USERS)
    if (picker := picker or places_by_number(text, source, choices)) is None:
        return None
    users = _regions(picker) if regions else _points(Places(picker))
    tell(picker.use())
    return users


def _regions(picker: Picker) -> Floats:
    for role in _REGIONS:
        picker.need(role)
    users = np.zeros((ROWS, COLUMNS))
    lines: dict[tuple[int, int], int] = {}
    for row in picker.table:
        corner = {
            "lat_min": row.degrees("lat_min", "NS", -90, 75),
            "lon_min": row.degrees("lon_min", "EW", -180, 345),
        }
        for column, angle_deg in corner.items():
            if angle_deg % REGION_DEG:
                raise row.error(f"must be a multiple of {REGION_DEG}, not {angle_deg:g}", column)
        region = _region(*corner.values())
        if lines.setdefault(region, row.line) != row.line:
            raise row.error(f"this region is on line {lines[region]} already")
        users[region] = row.count("users", MAX_USERS)
    return users


def _points(places: Places) -> Floats:
    users, table, rows, blank = np.zeros((ROWS, COLUMNS)), places.table, 0, list[int]()
    heading = table.header[places.picker.need(_USERS)]
    places.warn_of_unread()
    decimal_commas = any("," in row.text("latitude") + row.text("longitude") for row in table)
    for row in table:
        region, rows = _region(*places.degrees(row)), rows + 1
        if not row.text("users"):
            blank.append(row.line)
        else:
            users[region] += (
                row.number("users", 0, MAX_USERS) if decimal_commas else row.count("users", MAX_USERS)
            )
    if blank:
        places.picker.warn(
            f"{len(blank):,} of {rows:,} rows have no {heading:.40}, and are left out; "
            f"the first is on line {blank[0]}"
        )
    return users


def _gridded(grid: Grid) -> Floats:
    """Each cell goes to the region that holds its centre."""
    rows = [_region(max(-90, angle_deg), 0)[0] for angle_deg in grid.latitudes_deg]
    columns = [_region(0, angle_deg)[1] for angle_deg in grid.longitudes_deg]
    return np.asarray(np.eye(ROWS)[rows].T @ grid.values @ np.eye(COLUMNS)[columns])


def _region(lat_deg: float, lon_deg: float) -> tuple[int, int]:
    return min(int((lat_deg + 90) // REGION_DEG), ROWS - 1), int((lon_deg + 180) // REGION_DEG) % COLUMNS


def _find_matrix(text: str, source: str, delimiter: str) -> Table | None:
    """All rows from the first one that is mostly numbers or labels, and about as wide as the matrix."""
    # NumPy writes a header as a comment.
    text = re.sub(r"(?m)^# (.*)", lambda found: found[_has_longitudes(found[1], delimiter)], text, count=50)
    lines, above = split_rows(text, source, delimiter), []
    for line, cells in opening_rows(lines):
        if sum(map(_is_label, cells[: 2 * COLUMNS])) <= COLUMNS / 2:
            above.append((line, cells))
            continue
        _check_titles(above, source)
        rows = [(line, cells), *lines]
        line, second = rows[-1 if len(rows) == 1 else 1]
        width = filled_width(second)
        if len(cells) == COLUMNS == width - 1 and len(rows) == ROWS + 1:  # No corner before the labels.
            cells.insert(0, "")
        if width not in (COLUMNS, COLUMNS + 1):
            raise InputError(f"{source}, line {line}: a row of the matrix has {width} values, not {COLUMNS}")
        return Table(source, delimiter, [f"column {at + 1}" for at in range(width)], rows)
    return None


def _is_label(cell: str) -> bool:
    with suppress(ValueError):
        _degrees(cell, "EW")
        return True
    return False


def _degrees(label: str, hemispheres: str) -> float:
    """Also of `lon_-15`. The 3 of `V3` or `column 3` passes for one, and is then seen to be a numbering."""
    bare = re.sub(r"(?i)^(lon(gitude)?|lat(itude)?|col(umn)?|row|[vxc])[ _=]?(?=[-+\d])", "", label)
    return parse_degrees(bare, hemispheres, "," if "," in bare else ".")


def _check_titles(above: list[Line], source: str) -> None:
    """Labels that were passed over as a title would turn the map."""
    for line, cells in above:
        words = [word for cell in cells for word in re.split(r"[\s,;|]+", cell) if word]
        numbered = sum(bool(re.search(r"\d", word)) for word in words)
        rest = [cell for cell in cells[1:] if cell]
        begun = all(map(_is_edge, rest)) and (rest or cells[0].casefold() in ("lat", "latitude"))
        if numbered > COLUMNS / 2 or begun or len(rest) in (COLUMNS - 1, COLUMNS):
            raise InputError(
                f"{source}, line {line}: looks like the matrix's labels, but is not {COLUMNS} longitudes; "
                "write them as -180, -165, … or as 180W, 165W, …"
            )


def _matrix(table: Table) -> Floats:
    """As a map reads, north at the top and 180° W on the left, unless its labels say otherwise."""
    if len(table.rows) not in (ROWS, ROWS + 1):
        raise table.rows[-1].error(f"the matrix ends after {len(table.rows)} rows, and must have {ROWS}")
    top, body, first = table.rows[0], table.rows[-ROWS:], len(table.header) - COLUMNS
    rows, columns = list(range(ROWS))[::-1], list(range(COLUMNS))
    if len(table.rows) > ROWS:
        labels = [_label(top, first + at, "EW") for at in columns]
        columns = _labelled(labels, columns, -180, top, "longitudes")
    elif _are_longitudes(top.cells[first:][:COLUMNS]):
        raise body[-1].error(f"the matrix ends after {ROWS - 1} rows under its labels, and must have {ROWS}")
    if first:
        rows = _labelled([_label(row, 0, "NS") for row in body], rows, -90, body[0], "latitudes")
    users = np.zeros((ROWS, COLUMNS))
    users[np.ix_(rows, columns)] = [
        [row.count(first + at, MAX_USERS) for at in range(COLUMNS)] for row in body
    ]
    return users


def _label(row: Row, column: int, hemispheres: str) -> float:
    try:
        return _degrees(row.text(column), hemispheres)
    except ValueError as error:
        raise row.error(str(error), column) from None


def _has_longitudes(comment: str, delimiter: str) -> bool:
    return sum(map(_is_edge, set(map(str.strip, comment.split(delimiter))))) > COLUMNS / 2


def _is_edge(cell: str) -> bool:
    """Whether it is the longitude of a region's edge or centre."""
    return (
        _is_label(cell) and abs(angle_deg := _degrees(cell, "EW")) <= 360 and not 2 * angle_deg % REGION_DEG
    )


def _are_longitudes(cells: list[str]) -> bool:
    if not all(map(_is_label, cells)):
        return False
    labels = [_degrees(cell, "EW") for cell in cells]
    return max(labels) <= 360 and bool((np.diff(labels) % 360 == REGION_DEG).all())


def _labelled(labels: list[float], unlabelled: list[int], origin_deg: int, row: Row, what: str) -> list[int]:
    """The region that each label stands for: by its south or west edge, its centre, or its other edge."""
    count = len(labels)
    if labels in (list(range(count)), list(range(1, count + 1))):  # A mere numbering.
        return unlabelled
    for shift_deg in (0, REGION_DEG / 2, REGION_DEG):
        for first in (0, COLUMNS // 2) if count == COLUMNS else (0,):  # Longitudes may run from 0 to 360.
            places = [(label - shift_deg - origin_deg) / REGION_DEG for label in labels]
            if sorted(places) == list(range(first, first + count)):
                return [int(place) % count for place in places]
    raise row.error(
        f"the matrix must be {ROWS} rows of {COLUMNS} numbers; "
        f"what it has beyond that is not {what} in steps of {REGION_DEG}°"
    )
