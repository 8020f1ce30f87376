"""Reads a table of users into shape (12, 24): rows of 15° from 90° S, columns from 180° W."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from mgmt_plane.arrays import Floats
from mgmt_plane.errors import InputError
from mgmt_plane.network.footprint import COLUMNS, ROWS
from mgmt_plane.tabular import (
    DELIMITERS,
    Row,
    Table,
    filled_width,
    find_table,
    no_header,
    opening_rows,
    parse_number,
    split_rows,
)
from mgmt_plane.textfile import read_text

REGION_DEG = 15
LIMIT_BYTES = 16 * 2**20
MOST_USERS = 1e12

_USERS = ("weight", "weights", "population", "pop", "count", "value")
_REGIONS = {"lat_min": (), "lon_min": (), "users": _USERS}
_POINTS = {
    "lat": ("latitude", "lat_deg", "latitude_deg"),
    "lon": ("longitude", "lng", "long", "lon_deg", "longitude_deg"),
    "users": _USERS,
}


def read_users(path: Path) -> Floats:
    text, source = read_text(path, LIMIT_BYTES), str(path)
    if table := find_table(text, source, _REGIONS):
        return _regions(table)
    if table := find_table(text, source, _POINTS):
        return _points(table)
    for delimiter in DELIMITERS:
        if table := _find_matrix(text, source, delimiter):
            return _matrix(table)
    raise no_header(
        text, source, "the columns lat_min, lon_min, users, or lat, lon, weight, or 12 rows of 24 numbers"
    )


def _regions(table: Table) -> Floats:
    users = np.zeros((ROWS, COLUMNS))
    lines: dict[tuple[int, int], int] = {}
    for row in table.rows:
        corner = {"lat_min": row.number("lat_min", -90, 75), "lon_min": row.number("lon_min", -180, 345)}
        for column, angle_deg in corner.items():
            if angle_deg % REGION_DEG:
                raise row.error(f"must be a multiple of {REGION_DEG}, not {angle_deg:g}", column)
        region = _region(*corner.values())
        if lines.setdefault(region, row.line) != row.line:
            raise row.error(f"this region is on line {lines[region]} already")
        users[region] = row.number("users", 0, MOST_USERS)
    return users


def _points(table: Table) -> Floats:
    users = np.zeros((ROWS, COLUMNS))
    for row in table.rows:
        region = _region(row.number("lat", -90, 90), row.number("lon", -180, 360))
        users[region] += row.number("users", 0, MOST_USERS)
    return users


def _region(lat_deg: float, lon_deg: float) -> tuple[int, int]:
    return min(int((lat_deg + 90) // REGION_DEG), ROWS - 1), int((lon_deg + 180) // REGION_DEG) % COLUMNS


def _find_matrix(text: str, source: str, delimiter: str) -> Table | None:
    """All rows from the first one that is mostly numbers and about as wide as the matrix."""
    lines = split_rows(text, source, delimiter)
    for line, cells in opening_rows(lines):
        if sum(map(_is_number, cells[: 2 * COLUMNS])) > COLUMNS / 2:
            rows = [(line, cells), *lines]
            width = filled_width(rows[-1 if len(rows) == 1 else 1][1])
            if len(cells) == COLUMNS == width - 1 and len(rows) == ROWS + 1:  # No corner before the labels.
                cells.insert(0, "")
            if width not in (COLUMNS, COLUMNS + 1):
                line = rows[-1 if len(rows) == 1 else 1][0]
                raise InputError(
                    f"{source}, line {line}: a row of the matrix has {width} values, not {COLUMNS}"
                )
            return Table(source, delimiter, [f"column {at + 1}" for at in range(width)], rows)
    return None


def _is_number(cell: str) -> bool:
    with suppress(ValueError):
        parse_number(cell, ".")
        return True
    return False


def _matrix(table: Table) -> Floats:
    """As a map reads, north at the top and 180° W on the left, unless its labels say otherwise."""
    if len(table.rows) not in (ROWS, ROWS + 1):
        raise table.rows[-1].error(f"the matrix ends after {len(table.rows)} rows, and must have {ROWS}")
    top, body, first = table.rows[0], table.rows[-ROWS:], len(table.header) - COLUMNS
    rows, columns = list(range(ROWS))[::-1], list(range(COLUMNS))
    if len(table.rows) > ROWS:
        columns = _labelled([top.number(first + at) for at in columns], columns, -180, top, "longitudes")
    if first:
        rows = _labelled([row.number(0) for row in body], rows, -90, body[0], "latitudes")
    users = np.zeros((ROWS, COLUMNS))
    users[np.ix_(rows, columns)] = [
        [row.number(first + at, 0, MOST_USERS) for at in range(COLUMNS)] for row in body
    ]
    return users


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
