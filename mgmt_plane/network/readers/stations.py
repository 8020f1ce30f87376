"""Reads ground stations: Hypatia's basic and extended forms, or any list of places."""

import re
from collections.abc import Callable, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from mgmt_plane.errors import InputError
from mgmt_plane.formats.elements.record import EARTH_RADIUS_KM, tidy_name
from mgmt_plane.formats.notation import is_number
from mgmt_plane.formats.table import (
    DELIMITERS,
    Row,
    Table,
    commented_headers,
    filled_width,
    no_header,
    opening_rows,
    split_rows,
)
from mgmt_plane.formats.textfile import read_text
from mgmt_plane.network.readers.columns import Choices, ColumnUse, Picker, Role, Warn, ignore
from mgmt_plane.network.readers.heights import height_m, take_heights
from mgmt_plane.network.readers.places import Places, find_places, order_pair, places_by_number
from mgmt_plane.runtime.arrays import Floats
from mgmt_plane.scenario.ground import MAX_STATIONS, GroundSettings, Station, StationColumns, station_key

LIMIT_BYTES = 16 * 2**20
FLATTENING = 1 / 298.26  # WGS72, as SGP4 uses.
SAME_PLACE_KM = 50  # A sphere and the ellipsoid are up to 30 km apart.

_NAME = Role(
    "name",
    "name",
    "station stationname city site place location label title (?!country|state|region).*name.* town gateway",
    "id",
    refuses_ties=False,
)
_MASK = Role(
    "min_elevation",
    "(min(imum)?(el|elev|elevation|horizon)|(el|elev|elevation|horizon)mask|mask(?=.))(angle)?(deg(rees)?)?",
    refuses_ties=False,
)
_HYPATIA = ["id", "name", "latitude", "longitude", "elevation", "x_m", "y_m", "z_m"]
_WIDTHS = (5, len(_HYPATIA))


def load_stations(
    ground: GroundSettings, warn: Warn = ignore, tell: Callable[[ColumnUse], None] = ignore
) -> list[Station]:
    """Those of the file, and then those that the scenario lists."""
    stations = [] if ground.file is None else read_stations(ground.file, warn, ground.columns, tell)
    taken = {station_key(one.name) for one in stations}
    for one in ground.stations:
        if station_key(one.name) in taken:
            raise InputError(f"ground.stations: {ground.file} has a station called {one.name!r} already")
    return [*stations, *ground.stations]


def station_positions_km(stations: Sequence[Station]) -> tuple[Floats, Floats]:
    """Earth-fixed positions, and the unit vectors that point straight up. Both have shape (S, 3)."""
    rows = [(one.latitude_deg, one.longitude_deg, one.elevation_m) for one in stations]
    places = np.array(rows).reshape(-1, 3)
    lat, lon = np.radians(places[:, :2]).T
    ups = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    squash = (1 - FLATTENING) ** 2
    normal_km = EARTH_RADIUS_KM / np.sqrt(1 - (1 - squash) * np.sin(lat) ** 2)
    return ups * (np.outer(normal_km, [1, 1, squash]) + places[:, 2:] / 1000), ups


def read_stations(
    path: Path,
    warn: Warn = ignore,
    columns: StationColumns | None = None,
    tell: Callable[[ColumnUse], None] = ignore,
) -> list[Station]:
    """Names may repeat, as they do in any list of the world's cities."""
    text, source = read_text(path, LIMIT_BYTES), str(path)
    choices = Choices("ground", columns.model_dump(exclude_none=True) if columns else {}, warn)
    found = (form(text, source, choices) for form in (find_places, _hypatia, _bare, places_by_number))
    if (picker := next(filter(None, found), None)) is None:
        forms = "the columns name, lat, lon, or Hypatia's id, name, lat, lon, elevation, or JSON or KML"
        raise InputError(
            f"{no_header(text, source, forms)}. For other headings, use {choices.setting('latitude')} "
            f"and {choices.setting('longitude')}"
        )
    if sum(1 for _ in islice(picker.table, MAX_STATIONS + 1)) > MAX_STATIONS:
        raise InputError(f"{source}: has more than the limit of {MAX_STATIONS:,} stations")
    places = Places(picker)
    _take_masks(picker)
    take_heights(picker)
    named = _take_names(picker)
    places.warn_of_unread()
    tell(picker.use())
    return [_station(row, number, named, places) for number, row in enumerate(picker.table, 1)]


def _take_names(picker: Picker) -> list[int]:
    """The column of names, and those that stand in where it is blank. Any column of words may be it."""
    top = next(iter(picker.table))
    words = [at for at in picker.unread() if top.text(at) and not is_number(top.text(at))]
    if (first := picker.take(_NAME, words)) is None:
        return []
    named, blank = [first], [row for row in picker.table if not row.text(first)]
    for at in () if "name" in picker.choices.headings else picker.ranks(_NAME):
        if any(row.text(at) for row in blank):
            named, blank = [*named, at], [row for row in blank if not row.text(at)]
            picker.table.columns[f"name_{len(named)}"] = at
    return named


def _take_masks(picker: Picker) -> None:
    """`min_elevation` may as well head the lowest ground of a town, in metres."""
    if picker.take(_MASK) is not None and _MASK.key not in picker.choices.headings:
        try:
            list(map(_min_elevation_deg, picker.table))
        except InputError as error:
            del picker.table.columns[_MASK.key]
            setting = picker.choices.setting(_MASK.key, "none")
            picker.choices.warn(f"{error}, so the column is not read; if it holds no angles, use {setting}")


def _min_elevation_deg(row: Row) -> float | None:
    return row.degrees(_MASK.key, "NS", 0, 89.99) if row.text(_MASK.key) else None


def _station(row: Row, number: int, named: Sequence[int], places: Places) -> Station:
    latitude_deg, longitude_deg = places.degrees(row)
    station = Station(
        name=tidy_name(next(filter(None, map(row.text, named)), f"station {number}"), 0),
        latitude_deg=latitude_deg,
        longitude_deg=longitude_deg,
        elevation_m=height_m(row),
        min_elevation_deg=_min_elevation_deg(row),
    )
    if "x_m" in row.table.columns:
        stated_km = [row.number(axis) / 1000 for axis in _HYPATIA[-3:]]
        if (off_km := np.linalg.norm(station_positions_km([station])[0] - stated_km)) > SAME_PLACE_KM:
            raise row.error(
                f"x, y and z are {off_km:,.0f} km from this place; are latitude and longitude swapped?"
            )
    return station


def _hypatia(text: str, source: str, choices: Choices) -> Picker | None:
    """From the first row with two numbers, so that a damaged one is refused and not taken for a title."""
    for delimiter in DELIMITERS:
        lines = split_rows(text, source, delimiter)
        titles = {
            filled_width(cells): line for (line, cells), _ in commented_headers(text, source, delimiter)
        }
        for line, cells in opening_rows(lines):
            if sum(map(is_number, cells)) < 2 and not (cells[1:] and cells[0].isdigit()):
                titles[filled_width(cells)] = line
                continue
            if (width := filled_width(cells)) not in _WIDTHS or not re.fullmatch(r"-?\d+([.,]0*)?", cells[0]):
                break
            if width in titles and delimiter != " ":
                choices.warn(
                    f"{source}: the headings on line {titles[width]} are not known, so they are read as "
                    f"Hypatia's {', '.join(_HYPATIA[:width])}; otherwise use {choices.setting('latitude')} "
                    f"and {choices.setting('longitude')}"
                )
            table = Table(source, delimiter, _HYPATIA[:width], [(line, cells), *lines])
            table.columns = {name: at for at, name in enumerate(table.header) if name != "id"}
            return Picker(table, choices)
    return None


def _bare(text: str, source: str, choices: Choices) -> Picker | None:
    """Two angles and perhaps a name, from the first line on: a title might be a header that is not known."""
    for delimiter in DELIMITERS:
        lines = split_rows(text, source, delimiter)
        for line, cells in islice(opening_rows(lines), 1):
            shape = "".join("#" if is_number(cell) else "a" for cell in cells[: filled_width(cells)])
            if shape in ("##", "a##", "##a"):
                header = [str(at + 1) for at in range(len(shape))]
                picker = Picker(Table(source, delimiter, header, [(line, cells), *lines]), choices)
                order_pair(picker, shape.index("#"))
                return picker
    return None
