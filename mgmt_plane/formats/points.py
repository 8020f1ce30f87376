"""Turns a list of points in JSON, GeoJSON or KML into a table, with a column for each property."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import repeat
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from mgmt_plane.errors import InputError
from mgmt_plane.formats.notation import TWO_READINGS, fold
from mgmt_plane.formats.table import Table

MAX_PROPERTIES = 300
Record = dict[str, Any]


def points_table(text: str, source: str, warn: Callable[[str], None]) -> Table | None:
    """None for any other form. A geometry gives the columns latitude, longitude and elevation_m."""
    if re.match(r"\s*(\{|\[\s*[\[{\]])", text):
        return _table(source, *_json(text, source))
    if re.match(r"\s*<", text) and re.search(r"<(\w+:)?kml\b", text):
        return _table(source, *_kml(text, source, warn))
    return None


def _table(source: str, records: Sequence[Record], lines: Iterator[int]) -> Table:
    if not records:
        raise InputError(f"{source}: has no points")
    headings: dict[str, str] = {}
    folded = {key: fold(key) for key in dict.fromkeys(key for record in records for key in record)}
    for key, plain in folded.items():
        headings.setdefault(plain, key)
    if len(headings) > MAX_PROPERTIES:
        raise InputError(f"{source}: its points have more than the limit of {MAX_PROPERTIES} properties")
    rows = []
    for record, line in zip(records, lines, strict=False):
        cells = {folded[key]: _cell(value) for key, value in record.items() if value is not None}
        rows.append((line, [cells.get(key, "") for key in headings]))
    table = Table(source, ",", list(headings.values()), rows)
    table.from_points = True
    return table


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return str(value).strip()
    text = repr(value).removesuffix(".0")
    return text + "0" * bool(TWO_READINGS.fullmatch(text))


def _lines(text: str, pattern: str) -> Iterator[int]:
    """The line of each match, and then the last of those for ever."""
    line, counted = 1, 0
    for found in re.finditer(pattern, text):
        line, counted = line + text.count("\n", counted, found.start()), found.start()
        yield line
    yield from repeat(line)


def _json(text: str, source: str) -> tuple[list[Record], Iterator[int]]:
    try:
        whole = json.loads(text, parse_int=float)
    except json.JSONDecodeError as error:
        raise InputError(f"{source}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError(f"{source}: the JSON is nested too deeply to be a list of places") from None
    items = whole if isinstance(whole, list) else _items(whole, source)
    if (isinstance(whole, dict) and "features" in whole) or any(
        "geometry" in one for one in items[:1] if isinstance(one, dict)
    ):
        pattern = r'"geometry"\s*:'
        places = (f"{source}, line {line}" for line in _lines(text, pattern))
        return list(map(_feature, items, places)), _lines(text, pattern)
    for number, item in enumerate(items, 1):
        if not isinstance(item, dict):
            raise InputError(f"{source}, entry {number}: expected an object with a name, lat and lon")
    return list(map(_flat, items)), _lines(text, r'(?i)"(lat(itude)?(.?deg\w*)?|y)"\s*:')


def _items(whole: Record, source: str) -> list[Any]:
    if whole.get("type") == "Feature":
        return [whole]
    lists = [key for key, one in whole.items() if isinstance(one, list) and one and isinstance(one[0], dict)]
    if len(lists := ["features"] if "features" in lists else lists) == 1:
        return list(whole[lists[0]])
    if whole and all(isinstance(one, dict) for one in whole.values()):
        return [{"name": name} | one for name, one in whole.items()]
    found = f", and it has several: {', '.join(lists):.100}" if lists else ""
    raise InputError(
        f"{source}: expected a GeoJSON FeatureCollection of points, or one list of places{found}"
    )


def _flat(item: Record) -> Record:
    """With the keys of an inner object such as `location`."""
    inner = {key: value for one in item.values() if isinstance(one, dict) for key, value in one.items()}
    return {key: value for key, value in (inner | item).items() if not isinstance(value, dict | list)}


def _feature(feature: Any, place: str) -> Record:
    match feature:
        case {"geometry": {"type": "Point", "coordinates": [float(lon), float(lat), *height]}}:
            given = feature.get("properties")
            return _at(
                {"id": feature.get("id")} | (given if isinstance(given, dict) else {}), lon, lat, *height
            )
    raise InputError(f"{place}: expected a feature whose geometry is a Point, with [longitude, latitude]")


def _at(properties: Record, longitude: object, latitude: object, *height: object) -> Record:
    """The geometry comes last, so that it wins over properties of the same name."""
    place = {"latitude": latitude, "longitude": longitude} | ({"elevation_m": height[0]} if height else {})
    return {key: value for key, value in _flat(properties).items() if key not in place} | place


def _kml(text: str, source: str, warn: Callable[[str], None]) -> tuple[list[Record], Iterator[int]]:
    try:
        root: Element = ElementTree.fromstring(text.lstrip())
    except ParseError as error:
        raise InputError(
            f"{source}, line {error.position[0]}: not valid XML: {str(error).partition(':')[0]}"
        ) from None
    except DefusedXmlException:
        raise InputError(f"{source}: XML that declares entities is not read") from None
    marks, records, lines = root.findall(".//{*}Placemark"), [], []
    for mark, line in zip(marks, _lines(text, r"<(\w+:)?Placemark\b"), strict=False):
        if (point := mark.find(".//{*}Point")) is None:
            continue
        numbers = point.findtext("{*}coordinates", "").split(",")
        try:
            longitude, latitude, *height = map(float, numbers)
        except ValueError:
            raise InputError(
                f"{source}, line {line}: expected the coordinates longitude,latitude,height"
            ) from None
        given = {one.get("name", ""): one.findtext("{*}value") for one in mark.findall(".//{*}Data")}
        given |= {one.get("name", ""): one.text for one in mark.findall(".//{*}SimpleData")}
        name = {"name": name_text} if (name_text := mark.findtext("{*}name")) else {}
        # KML writes 0 for a point that lies on the ground, whatever the ground's height.
        records.append(_at(given | name, longitude, latitude, *filter(None, height)))
        lines.append(line)
    if records and len(records) < len(marks):
        warn(f"{source}: {len(marks) - len(records)} of {len(marks)} placemarks are left out: not points")
    return records, iter(lines)
