"""Orbit Mean-Elements Messages in JSON, CSV, XML and KVN. Each becomes rows of one table, checked alike."""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler
from xml.sax.xmlreader import Locator

from defusedxml import DefusedXmlException, sax

from mgmt_plane.errors import InputError
from mgmt_plane.formats.elements.record import (
    MAX_ALPHA5,
    MAX_OBJECTS,
    NOT_SGP4,
    RANGES,
    ElementSet,
    NoOrbitsError,
    orbit_of,
    tidy_name,
)
from mgmt_plane.formats.elements.tle import ELEMENT_LINE
from mgmt_plane.formats.notation import fold, misspelt
from mgmt_plane.formats.table import Line, Row, Table, find_table

REQUIRED = ("EPOCH", *RANGES)
_DRAG = ("BSTAR", "MEAN_MOTION_DOT", "MEAN_MOTION_DDOT")
_CONVENTIONS = {"CENTER_NAME": "EARTH", "REF_FRAME": "TEME", "TIME_SYSTEM": "UTC"}
_OPTIONAL = (
    *("OBJECT_NAME", "OBJECT_ID", "OBJECT_TYPE", "NORAD_CAT_ID", "DECAYED", "DECAY_DATE"),
    *("MEAN_ELEMENT_THEORY", "EPHEMERIS_TYPE", *_DRAG, *_CONVENTIONS),
)
_KEYS = {fold(key): key for key in (*REQUIRED, *_OPTIONAL)}
_TLE_NAMES = ("tle0", "line0", "tleline0", "name", "objectname", "satname", "satellitename")

Message = list[tuple[int, str, str]]  # The line, key and value of each field.


def read_csv(text: str, source: str) -> list[ElementSet]:
    table = find_table(text, source, {"EPOCH": (), "MEAN_MOTION": ()}, dict.fromkeys(_KEYS.values(), ()))
    if table is None:
        raise InputError(f"{source}: found no header with the columns {', '.join(REQUIRED)}")
    if missing := [key for key in REQUIRED if key not in table.columns]:
        raise InputError(f"{source}: the header has no column {', '.join(missing)}")
    return _element_sets(table, [{}] * len(table.rows))


def read_json(text: str, source: str) -> list[ElementSet]:
    with _decoding(source):
        return _from_messages(_json_messages(text, source), source)


def tle_lines_in_json(text: str, source: str) -> list[tuple[int, str]]:
    """Of a list whose objects hold a TLE's lines in place of OMM's fields. Empty for any other."""
    lines: list[tuple[int, str]] = []
    with _decoding(source):
        for message in _json_messages(text, source):
            fields = {fold(key): value.strip() for _, key, value in message}
            pair = sorted(value for value in fields.values() if ELEMENT_LINE.match(value) and value[40:])
            if not lines and (not pair or "meanmotion" in fields):
                break
            line = message[0][0] if message else lines[-1][0]
            if len(pair) != 2 or len(lines) >= 3 * MAX_OBJECTS:
                raise InputError(
                    f"{source}, line {line}: expected up to {MAX_OBJECTS:,} objects with two element lines"
                )
            name = " ".join(next(filter(None, map(fields.get, _TLE_NAMES)), "").split())
            lines += [(line, one) for one in (f"0 {name.removeprefix('0 ')}", *pair)]
    return lines


@contextmanager
def _decoding(source: str) -> Iterator[None]:
    try:
        yield
    except json.JSONDecodeError as error:
        raise InputError(
            f"{source}, line {error.lineno}: not valid JSON at column {error.colno}: {error.msg}"
        ) from None
    except RecursionError:
        raise InputError(f"{source}: the JSON is nested too deeply to be a list of elements") from None


def _json_messages(text: str, source: str) -> Iterator[Message]:
    """Takes a list, one object, or an object a line. Decoding them one by one gives each its line."""
    decoder = json.JSONDecoder(object_pairs_hook=tuple, parse_int=str, parse_float=_exact, parse_constant=str)
    between = re.compile(r"[\s,\[\]]*")
    at, counted, line = 0, 0, 1
    while (gap := between.match(text, at)) and gap.end() < len(text):
        line, counted = line + text.count("\n", counted, gap.end()), gap.end()
        pairs, at = decoder.raw_decode(text, gap.end())
        if not isinstance(pairs, tuple):
            raise InputError(f"{source}, line {line}: expected an object of OMM fields, found {pairs!r:.40}")
        yield [(line, key, _plain(value)) for key, value in pairs]
    if text.lstrip().startswith("[") and not text.rstrip().endswith("]"):
        raise InputError(f"{source}, line {line}: the list is not closed; is the file cut short?")


def _plain(value: object) -> str:
    """As it may stand in a message. No field is an object or a list."""
    if isinstance(value, tuple | list):
        return "{…}" if isinstance(value, tuple) else "[…]"
    return "" if value is None else str(value)


def _exact(number: str) -> str:
    """JSON's 1.234 has one reading, whatever the strings around it suggest."""
    return f"{float(number):.17e}"


def read_kvn(text: str, source: str) -> list[ElementSet]:
    messages: list[Message] = []
    seen: set[str] = set()
    for number, line in enumerate(text.split("\n"), 1):
        key, equals, value = (part.strip() for part in line.partition("="))
        if not key.strip(",;") or key.upper().startswith(("COMMENT", "#")) or not (equals or messages):
            continue
        if not equals:
            raise InputError(f"{source}, line {number}: expected KEY = value, found {line.strip()!r:.50}")
        written, key = key, fold(key)
        if key not in _KEYS and key != "ccsdsommvers":
            _check_unknown(written, number, source)
            continue
        # Where the version line is left out, a second name or epoch begins the next message.
        repeats = key in seen and key in ("objectname", "epoch") and "ccsdsommvers" not in seen
        if not messages or key == "ccsdsommvers" or repeats:
            messages.append([])
            seen.clear()
        seen.add(key)
        units = r"\s*\[[^\[\]]*\]$"
        messages[-1].append((number, key, value if key == "objectname" else re.sub(units, "", value[:200])))
    # Nothing closes a message, so only what is missing can show that the last value was cut.
    shorter = len(messages) > 1 and len(messages[-1]) < len(messages[-2]) and not text.endswith("\n")
    if messages and (shorter or "bstar" not in seen):
        raise InputError(
            f"{source}, line {messages[-1][-1][0]}: the last message lacks BSTAR or other fields; "
            "is the file cut short?"
        )
    return _from_messages(messages, source)


class _Segments(ContentHandler):
    def __init__(self) -> None:
        self.messages: list[Message] = []
        self._text: list[str] = []
        self._line = 1
        self._where: Locator | None = None

    def setDocumentLocator(self, locator: Locator) -> None:
        self._where = locator

    def startElement(self, name: str, attrs: Any) -> None:
        self._text = []
        self._line = (self._where.getLineNumber() if self._where else None) or 1
        if fold(name.rpartition(":")[2]) == "segment":
            self.messages.append([(self._line, "", "")])

    def characters(self, content: str) -> None:
        self._text.append(content)

    def endElement(self, name: str) -> None:
        if self.messages:
            self.messages[-1].append((self._line, name.rpartition(":")[2], "".join(self._text)))
        self._text = []


def read_xml(text: str, source: str) -> list[ElementSet]:
    segments = _Segments()
    # The text is decoded already, so the encoding that it declares no longer holds.
    bare = re.sub(r"(?i)<\?xml\s[^<>]*>", lambda found: "\n" * found[0].count("\n"), text, count=1)
    try:
        sax.parseString(bare.encode(), segments)
    except SAXParseException as error:
        raise InputError(
            f"{source}, line {error.getLineNumber()}: not valid XML: {error.getMessage()}"
        ) from None
    except DefusedXmlException:
        line = text.count("\n", 0, max(0, text.find("<!DOCTYPE"))) + 1
        raise InputError(
            f"{source}, line {line}: XML entities are not expanded; remove the DOCTYPE"
        ) from None
    return _from_messages(segments.messages, source)


def _from_messages(messages: Iterable[Message], source: str) -> list[ElementSet]:
    header = list(_KEYS.values())
    rows: list[Line] = []
    lines = []
    known: dict[str, str | None] = {}
    for message in messages:
        values: dict[str, str] = {}
        places: dict[str, int] = {}
        for line, written, value in message:
            if written not in known:
                known[written] = _KEYS.get(fold(written))
                _check_unknown(written, line, source)
            if key := known[written]:
                if values.setdefault(key, value.strip()) != value.strip():
                    raise InputError(f"{source}, line {line}: {key} is given twice for one object")
                places[key] = line
        if not rows and not values.keys() & {"EPOCH", "MEAN_MOTION", "MEAN_ANOMALY"}:
            found = ", ".join(f"{key} = {_brief(value)}" for _, key, value in message if key)
            raise NoOrbitsError(
                f"{source}, line {message[0][0] if message else 1}: this is not an element file: it has no "
                f"orbits, only {found or 'an empty object':.120}"
            )
        rows.append((message[0][0] if message else 1, [values.get(key, "") for key in header]))
        lines.append(places)
        if "MEAN_ANOMALY" not in values:  # It will be refused below, and what follows was never counted.
            break
    table = Table(source, ",", header, rows)
    table.columns = {key: at for at, key in enumerate(header)}
    return _element_sets(table, lines)


def _brief(value: str) -> str:
    """Undoes `_exact`."""
    return f"{float(value):g}" if re.fullmatch(r"-?\d\.\d{17}e[-+]\d+", value) else " ".join(value.split())


def _check_unknown(written: str, line: int, source: str) -> None:
    """Other fields are passed over, but not one that was meant to be read."""
    if fold(written) not in _KEYS and (meant := _meant(written)):
        raise InputError(f"{source}, line {line}: unknown field {written!r:.40}; did you mean {meant}?")


@lru_cache(maxsize=1000)
def _meant(written: str) -> str | None:
    return misspelt(written, _KEYS.values())


def check_title(title: list[str], source: str) -> None:
    """What stands above the first message is passed over, unless it has fields."""
    field = re.compile(rf"(?i)({'|'.join(key for key in _KEYS.values() if '_' in key)})(\"\s*:|\s*=|>)")
    for number, line in enumerate(title, 1):
        if (found := field.search(line)) and not line.lstrip().upper().startswith(("#", "COMMENT")):
            raise InputError(f"{source}, line {number}: has {found[1]}, but is not part of a whole message")


def _element_sets(table: Table, lines: list[dict[str, int]]) -> list[ElementSet]:
    """A made-up file may leave drag out altogether. If only some objects lack it, it was lost."""
    has_drag = any(row.text("BSTAR") for row in table.rows)
    return [_element_set(row, places, has_drag) for row, places in zip(table.rows, lines, strict=True)]


def _element_set(row: Row, lines: dict[str, int], has_drag: bool) -> ElementSet:
    def at(key: str) -> Row:
        return Row(row.table, lines[key], row.cells) if key in lines else row

    for key, expected in _CONVENTIONS.items():
        if row.text(key).upper() not in ("", expected):
            raise at(key).error(f"SGP4 needs {expected}, not {row.text(key)!r:.40}", key)
    if fold(row.text("MEAN_ELEMENT_THEORY")) not in ("", "sgp", "sgp4", "sgpsgp4", "sdp4", "tle"):
        raise at("MEAN_ELEMENT_THEORY").error(NOT_SGP4)
    if row.text("EPHEMERIS_TYPE") in ("4", "6"):
        raise at("EPHEMERIS_TYPE").error(NOT_SGP4)
    epoch = at("EPOCH").time("EPOCH")
    if not 1957 <= epoch.year <= 2200:
        raise at("EPOCH").error(f"must be between the years 1957 and 2200, not {epoch.year}", "EPOCH")
    fields = {key: at(key).number(key, *bounds) for key, bounds in RANGES.items()}
    for key in _DRAG:
        wanted = row.text(key) or (has_drag and key == "BSTAR")
        fields[key] = at(key).number(key, -1000, 1000) if wanted else 0.0
    number = at("NORAD_CAT_ID").integer("NORAD_CAT_ID", 0, 1e10) if row.text("NORAD_CAT_ID") else 0
    launch = row.text("OBJECT_ID").upper()
    given = {
        **fields,
        **dict.fromkeys(("EPHEMERIS_TYPE", "ELEMENT_SET_NO", "REV_AT_EPOCH"), 0),
        "EPOCH": f"{epoch:%Y-%m-%dT%H:%M:%S.%f}",
        "CLASSIFICATION_TYPE": "U",
        "OBJECT_ID": launch if re.fullmatch(r"[0-9]{4}-[0-9]{3}[A-Z]{1,3}", launch) else "",
        "NORAD_CAT_ID": number if number <= MAX_ALPHA5 else 0,
    }
    return ElementSet(
        name=tidy_name(row.text("OBJECT_NAME"), number),
        number=number,
        orbit=orbit_of(given),
        given=given,
        line=row.line,
        debris=fold(row.text("OBJECT_TYPE")) in ("debris", "rocketbody"),
        decayed=fold(row.text("DECAYED")) in ("1", "true", "yes")
        or any(map(str.isdigit, row.text("DECAY_DATE"))),
    )
