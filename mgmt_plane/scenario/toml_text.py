"""A scenario's text: TOML with its plain slips mended, and the line on which a key stands."""

import json
import re
import tomllib
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from mgmt_plane.errors import InputError
from mgmt_plane.formats.notation import fold, misspelt

LIMIT_BYTES = 2**20
MAX_MENDED_LINES = 100


def parse_toml(text: str, source: str, keys: Iterable[str]) -> dict[str, Any]:
    """TOML, with the lines mended that have one plain meaning although TOML refuses them.

    The dotted `keys` tell a title from a setting that lacks its equals sign.
    """
    known = {fold(part) for key in keys for part in key.split(".")}
    lines = text.split("\n")
    first_problem: dict[int, str] = {}
    # Each try parses the text again, so a long file gets fewer.
    for _ in range(min(MAX_MENDED_LINES, 2 + LIMIT_BYTES // (len(text) + 1))):
        try:
            return tomllib.loads("\n".join(lines) + "\n")
        except tomllib.TOMLDecodeError as error:
            cause, _, where = str(error).rpartition(" (at ")
            at = int(found[1]) - 1 if (found := re.match(r"line (\d+)", where)) else len(lines) - 1
        except (ValueError, RecursionError):
            raise InputError(f"{source}: not valid TOML: a value is too long or nested too deeply") from None
        first_problem.setdefault(at, cause)
        mended = _mended(lines, at, known) if at < len(lines) and len(lines[at]) < 1000 else None
        if mended is None or mended == lines[at]:
            break
        lines[at] = mended
    raise InputError(f"{source}, line {at + 1}: not valid TOML: {first_problem[at]}")


def _mended(lines: Sequence[str], at: int, known: set[str]) -> str | None:
    line = lines[at].replace("\u00a0", " ").translate(str.maketrans("“”‘’", "\"\"''")).strip()
    key, equals, value = (part.strip() for part in line.partition("="))
    if line != lines[at].strip():
        return line
    if line.startswith(";"):
        return ""
    if not equals:
        in_head = all(not other.strip() or other.lstrip()[0] == "#" for other in lines[:at])
        word = fold(re.split(r"[\s.:]", line)[0])
        is_key = word in known or misspelt(word, known)
        is_title = in_head and line[:1] != "[" and not is_key and any("=" in one for one in lines)
        return "" if is_title else None
    if not re.fullmatch(r"[\w. -]+", key):
        return None
    value = re.sub(r"\s+[#;].*|;$", "", value) if value[:1] not in "\"'[{" else value.removesuffix(";")
    if windows_path := re.fullmatch(r'"([^"]*\\[^"]*)"\s*(#.*)?', value):
        value = json.dumps(windows_path[1], ensure_ascii=False)
    elif value[:1] not in "\"'[{" and "=" not in value:
        value = json.dumps(value, ensure_ascii=False)  # The key's own type then decides what it may be.
    return f"{re.sub(r'(?<=[^. ]) +(?=[^. ])', '_', key)} = {value}"


def place_of(key: str, source: str, text: str, overridden: Sequence[str]) -> str:
    """Where the user wrote a key, or else the table that holds it: on the command line, or at a line."""
    if any(f"{other}.".startswith(f"{key}.") or key.startswith(f"{other}.") for other in overridden):
        return "--set"
    lines: dict[tuple[str, ...], int] = {}
    table: tuple[str, ...] = ()
    repeats: Counter[tuple[str, ...]] = Counter()
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*(\[\[?)([\w\s.\"'-]+)\]", line):
            table = _folded(header[2])
            lines.setdefault(table, number)
            if header[1] == "[[":
                repeats[table] += 1
                table = (*table, str(repeats[table] - 1))
                lines[table] = number
        elif "=" in line and not line.lstrip().startswith("#"):
            lines.setdefault((*table, *_folded(line.partition("=")[0])), number)
    parts = _folded(key)
    for length in range(len(parts), 0, -1):
        if parts[:length] in lines:
            return f"{source}, line {lines[parts[:length]]}"
    return source


def _folded(key: str) -> tuple[str, ...]:
    return tuple(fold(part) for part in key.split("."))
