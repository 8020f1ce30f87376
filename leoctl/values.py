"""Turns the values that scripts pass into the forms that flags have."""

import json
import re
from collections.abc import Iterable, Mapping
from numbers import Integral
from pathlib import Path
from typing import Any, TypeVar

from pydantic_core import to_jsonable_python

from mgmt_plane.errors import InputError

Location = str | Path
Overrides = Mapping[str, Any] | Iterable[str] | None
Item = TypeVar("Item")


def settings(overrides: Overrides) -> list[str]:
    """As `--set` takes them."""
    if not isinstance(overrides, Mapping):
        return several(overrides)
    return [
        setting
        for key, value in overrides.items()
        for setting in (
            # Key by key, so that the rest of the section stays.
            settings({f"{key}.{name}": item for name, item in value.items()})
            if isinstance(value, Mapping)
            else [f"{key}={written(value)}"]
        )
    ]


def plain(value: object) -> Any:
    """NumPy's numbers, arrays and ranges as Python's own. Anything else becomes text, and is refused."""

    def fallback(value: Any) -> object:
        if hasattr(value, "tolist"):
            return value.tolist()
        return list(value) if isinstance(value, Iterable) else repr(value)

    return to_jsonable_python(value, fallback=fallback)


def written(value: object) -> str:
    """As it would stand after the equals sign of `--set`."""
    given = plain(value)
    is_word = isinstance(given, str) and re.fullmatch(r"(?!(true|false|inf|nan)$)[a-z]+", given)
    return "none" if given is None else given if is_word else _toml(given)


def _toml(value: object) -> str:
    if isinstance(value, dict):
        pairs = (f"{_toml(key)} = {_toml(item)}" for key, item in value.items() if item is not None)
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


def several(given: Iterable[Item] | Item | None) -> list[Item]:
    """One may stand for a list of one."""
    if isinstance(given, Iterable) and not isinstance(given, str):
        return list(given)
    return [] if given is None else [given]


def whole(name: str, value: object, least: int, most: int) -> int:
    if not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{name}: must be a whole number from {least} to {most}, not {value!r:.60}")
    return int(value)


def optional_path(location: Location | None) -> Path | None:
    return None if location is None else Path(location)


def station_pair(between: Iterable[str]) -> list[str]:
    if len(names := [between] if isinstance(between, str) else list(map(str, between))) != 2:
        raise InputError(f"between: give the names of two ground stations, not {between!r:.60}")
    return names
