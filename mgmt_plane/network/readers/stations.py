"""Reads ground stations: Hypatia's basic and extended forms, a table with headings, or GeoJSON points."""

import json
import re
from collections.abc import Iterator, Sequence
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np

from mgmt_plane.errors import InputError
from mgmt_plane.formats.elements.record import EARTH_RADIUS_KM, tidy_name
from mgmt_plane.formats.notation import fold, is_number
from mgmt_plane.formats.table import (
    DELIMITERS,
    Row,
    Table,
    filled_width,
    find_table,
    no_header,
    opening_rows,
    split_rows,
)
from mgmt_plane.formats.textfile import read_text
from mgmt_plane.runtime.arrays import Floats
from mgmt_plane.scenario.ground import ELEVATIONS_M, MAX_STATIONS, GroundSettings, Station, station_key

LIMIT_BYTES = 16 * 2**20
FLATTENING = 1 / 298.26  # WGS72, as SGP4 uses.
SAME_PLACE_KM = 50  # A sphere and the ellipsoid are up to 30 km apart.

_NAMES = ("station", "station_name", "city", "site", "place", "location", "label", "title", "id")
_REQUIRED = {
    "name": _NAMES,
    "latitude": ("lat", "lat_deg", "latitude_deg", "latitude_degree", "latitude_degrees"),
    "longitude": ("lon", "lng", "long", "lon_deg", "longitude_deg", "longitude_degree", "longitude_degrees"),
}
# `elevation_deg` and `min_elevation` are angles, and have no part here.
_OPTIONAL = {"elevation_m": ("elevation", "altitude_m", "altitude", "height_m", "height", "alt_m", "alt")}
_HYPATIA = ["id", "name", "latitude", "longitude", "elevation_m", "x_m", "y_m", "z_m"]
_WIDTHS = (5, len(_HYPATIA))


def load_stations(ground: GroundSettings) -> list[Station]:
    """Those of the file, and then those that the scenario lists."""
    stations = [] if ground.file is None else read_stations(ground.file)
    taken = {station_key(one.name) for one in stations}
    for one in ground.stations:
        if station_key(one.name) in taken:
            raise InputError(f"ground.stations: {ground.file} has a station called {one.name!r} already")
    return [*stations, *ground.stations]


def station_positions_km(stations: Sequence[Station]) -> tuple[Floats, Floats]:
    """Earth-fixed positions, and the unit vectors that point straight up. Both have shape (S, 3)."""
    places = np.array([(one.latitude_deg, one.longitude_deg, one.elevation_m) for one in stations]).reshape(
        -1, 3
    )
    lat, lon = np.radians(places[:, :2]).T
    ups = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    squash = (1 - FLATTENING) ** 2
    normal_km = EARTH_RADIUS_KM / np.sqrt(1 - (1 - squash) * np.sin(lat) ** 2)
    return ups * (np.outer(normal_km, [1, 1, squash]) + places[:, 2:] / 1000), ups


def read_stations(path: Path) -> list[Station]:
    text, source = read_text(path, LIMIT_BYTES), str(path)
    if text.lstrip().startswith("{"):
        table: Table | None = _geojson(text, source)
    else:
        table = find_table(text, source, _REQUIRED, _OPTIONAL) or _hypatia(text, source)
    if table is None:
        raise no_header(
            text, source, "the columns name, lat, lon, or Hypatia's id, name, lat, lon, elevation, or GeoJSON"
        )
    stations: list[Station] = []
    lines: dict[str, int] = {}
    for row in table:
        stations.append(station := _station(row))
        if (key := station_key(station.name)) in lines:
            raise row.error(f"a station called {station.name!r} is on line {lines[key]} already")
        lines[key] = row.line
        if len(stations) > MAX_STATIONS:
            raise InputError(f"{source}: has more than the limit of {MAX_STATIONS:,} stations")
    return stations


def _station(row: Row) -> Station:
    if not row.text("name"):
        raise row.error("the value is missing", "name")
    try:
        latitude_deg = row.degrees("latitude", "NS", -90, 90)
    except InputError as error:
        raise InputError(f"{error}{'; are latitude and longitude swapped?' * _fits_swapped(row)}") from None
    station = Station(
        name=tidy_name(row.text("name"), 0),
        latitude_deg=latitude_deg,
        longitude_deg=row.degrees("longitude", "EW", -180, 360),
        elevation_m=row.number("elevation_m", *ELEVATIONS_M) if row.text("elevation_m") else 0,
    )
    if "x_m" in row.table.columns:
        stated_km = [row.number(axis) / 1000 for axis in _HYPATIA[-3:]]
        if (off_km := np.linalg.norm(station_positions_km([station])[0] - stated_km)) > SAME_PLACE_KM:
            raise row.error(
                f"x, y and z are {off_km:,.0f} km from this place; are latitude and longitude swapped?"
            )
    return station


def _fits_swapped(row: Row) -> bool:
    try:
        row.degrees("latitude", "EW", -180, 360)
        row.degrees("longitude", "NS", -90, 90)
    except InputError:
        return False
    return True


def _hypatia(text: str, source: str) -> Table | None:
    """From the first row with two numbers, so that a damaged one is refused and not taken for a title."""
    for delimiter in DELIMITERS:
        lines = split_rows(text, source, delimiter)
        for line, cells in opening_rows(lines):
            if sum(map(is_number, cells)) < 2 and not (cells[1:] and cells[0].isdigit()):
                continue
            if (width := filled_width(cells)) not in _WIDTHS or not is_number(cells[0]):
                break
            table = Table(source, delimiter, _HYPATIA[:width], [(line, cells), *lines])
            table.columns = {name: at for at, name in enumerate(table.header)}
            return table
    return None


def _geojson(text: str, source: str) -> Table:
    try:
        whole = json.loads(text, parse_int=float)
    except json.JSONDecodeError as error:
        raise InputError(f"{source}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError(f"{source}: the JSON is nested too deeply to be a list of stations") from None
    features = [whole] if whole.get("type") == "Feature" else whole.get("features")
    if not (isinstance(features, list) and features):
        raise InputError(f"{source}: expected a GeoJSON FeatureCollection of points")
    lines = _feature_lines(text)
    rows = [
        (line, _feature_cells(feature, f"{source}, line {line}"))
        for feature, line in zip(features, lines, strict=False)
    ]
    table = Table(source, ",", _HYPATIA[:5], rows)
    table.columns = {name: at for at, name in enumerate(table.header)}
    return table


def _feature_lines(text: str) -> Iterator[int]:
    """The line of each feature's geometry, and then the last of those for ever."""
    line, counted = 1, 0
    for found in re.finditer(r'"geometry"\s*:', text):
        line, counted = line + text.count("\n", counted, found.start()), found.start()
        yield line
    yield from repeat(line)


def _feature_cells(feature: Any, place: str) -> list[str]:
    match feature:
        case {"geometry": {"type": "Point", "coordinates": [float(lon), float(lat), *height]}}:
            given = feature.get("properties")
            given = {"id": feature.get("id")} | (given if isinstance(given, dict) else {})
            folded = {fold(key): value for key, value in given.items() if value is not None}
            name = next((folded[key] for key in map(fold, ("name", *_NAMES)) if key in folded), "")
            name = f"{name:.15g}" if isinstance(name, float) else str(name).strip()
            return ["", name, str(lat), str(lon), str(height[0]) if height else ""]
    raise InputError(f"{place}: expected a feature whose geometry is a Point, with [longitude, latitude]")
