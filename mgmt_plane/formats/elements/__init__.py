"""Reads element files: TLE, OMM and Hypatia's form, told apart by their content."""

import re
from pathlib import Path

from mgmt_plane.errors import InputError
from mgmt_plane.formats.elements import omm
from mgmt_plane.formats.elements.record import (
    MAX_OBJECTS,
    WALKER_ADVICE,
    ElementFile,
    ElementSet,
    NoOrbitsError,
)
from mgmt_plane.formats.elements.tle import ELEMENT_LINE, from_lines, read_tle
from mgmt_plane.formats.notation import fold
from mgmt_plane.formats.table import HEADER_WITHIN_ROWS, no_header
from mgmt_plane.formats.textfile import read_text

__all__ = ["FORMS", "LIMIT_BYTES", "ElementFile", "ElementSet", "read_elements", "recognise"]

LIMIT_BYTES = 64 * 2**20
FORMS = "orbital elements (TLE, or OMM as JSON, CSV, XML or KVN)"
_OMM = {"JSON": omm.read_json, "XML": omm.read_xml, "CSV": omm.read_csv, "KVN": omm.read_kvn}
_PLACES = re.compile(r'(?i)\blat(itude)?(\b|_)|"Feature(Collection)?"|<kml')
_OBJECT = re.compile(r"(?im)^[ \t]*2[ \t]|mean[ _]?anomaly(?![>\w])|</mean_anomaly")


def read_elements(path: Path, verify_checksums: bool = True) -> ElementFile:
    text = read_text(path, LIMIT_BYTES)
    try:
        return _read(text, str(path), verify_checksums)
    except InputError as error:
        if _PLACES.search(head := text[: 2**16]) and not re.search("(?i)inclin|epoch", head):
            advice = "For a list of places, use --set ground.file=FILE or --set traffic.file=FILE"
        elif isinstance(error, NoOrbitsError):
            advice = WALKER_ADVICE
        else:
            raise
        raise InputError(f"{error}. {advice}") from None


def _read(text: str, source: str, verify_checksums: bool) -> ElementFile:
    form, line = recognise(text)
    if form is None:
        error = no_header(text, source, FORMS)
        raise NoOrbitsError(str(error)) if re.search(r"(?i)inclin|altitude", text) else error
    if form == "HTML":
        title = re.search(r"(?i)<title>([^<]{1,100})<", text)
        called = f" titled {title[1].strip()!r}" if title else ""
        raise InputError(
            f"{source}, line {line}: this is an HTML page{called}, not orbital elements; download them again"
        )
    if other := re.search(r"CCSDS_(O[EPC]M)_VERS", text[:2000]):
        raise InputError(f"{source}: this is an {other[1]}, which has no elements for SGP4; expected {FORMS}")
    # Counted before parsing, so that too large a file is refused at once.
    if (text.count("\n") if form == "CSV" else len(_OBJECT.findall(text))) > MAX_OBJECTS + (form == "CSV"):
        raise InputError(f"{source}: has more than the limit of {MAX_OBJECTS:,} objects")
    if form == "TLE":
        found = read_tle(text, source, verify_checksums)
    else:
        if form != "CSV":  # Without the title, and with the line numbers kept.
            *above, rest = text.split("\n", line - 1)
            omm.check_title(above, source)
            text = "\n" * len(above) + rest
        if form == "JSON" and (lines := omm.tle_lines_in_json(text, source)):
            return from_lines(lines, source, verify_checksums)
        found = ElementFile(f"OMM {form}", _OMM[form](text, source))
    if not found.objects:
        raise NoOrbitsError(f"{source}: this {form} file has no orbital elements in it")
    return found


def recognise(text: str) -> tuple[str | None, int]:
    """The form of a text, and the line that shows it. A title may stand above that line."""
    head = text[: 2**16].split("\n")
    filled = [(number, " ".join(line.split())) for number, line in enumerate(head, 1) if line.strip()]
    filled = [(number, line) for number, line in filled if line[0] != "#"][:HEADER_WITHIN_ROWS]
    for at, (number, line) in enumerate(filled):
        following = filled[at + 1][1] if at + 1 < len(filled) else ""
        key, equals, _ = line.partition("=")
        if re.match(r"(?i)(<\?xml[^>]*> ?)?<(!doctype html|html|head|body|h1|pre|br|div|p)\b", line):
            return "HTML", number
        if re.match(r"(?i)<(\?xml|!doctype|!--|(\w+:)?(ndm|omm)\b)", line):
            return "HTML" if re.search(r"(?i)<html\b", text[:1000]) else "XML", number
        if re.match(r'\[ ?[{\]]|\{ ?"', line + following):
            return "JSON", number
        if equals and fold(key) in ("ccsdsommvers", "objectname", "meanelementtheory", "meanmotion"):
            return "KVN", number
        if not equals and "meanmotion" in fold(line) and "epoch" in fold(line):
            return "CSV", number
        if ELEMENT_LINE.match(line.lstrip('"')) and re.search(r"\d[.,]\d{4}|\d{5}[.,]\d", line + following):
            return "TLE", number
    return None, 0
