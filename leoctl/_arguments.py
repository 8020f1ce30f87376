"""Turns the values that scripts pass into the forms that flags have."""

import json
import re
from collections.abc import Iterable, Mapping
from numbers import Integral
from pathlib import Path
from typing import Any, TypeVar

from pydantic_core import to_jsonable_python

from leoctl._operator import plain_value
from mgmt_plane.errors import InputError
from mgmt_plane.network.sizing import load_sized_scenario
from mgmt_plane.results import reading
from mgmt_plane.scenario import Scenario
from mgmt_plane.scenario.loading import DEFAULT_SCENARIO

Location = str | Path
Source = Location | Scenario | None
Overrides = Mapping[str, Any] | Iterable[str] | None
Item = TypeVar("Item")


def load_scenario(source: Source = None, overrides: Overrides = None) -> Scenario:
    """A shipped scenario, a file, or a changed copy of a scenario that is already loaded."""
    return load_sized_scenario(source or DEFAULT_SCENARIO, settings(overrides))


def open_run(path: Location) -> reading.Run:
    """A run folder, finished or not."""
    return reading.open_run(Path(path))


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


def with_apps(source: Source, overrides: Overrides, apps: Iterable[Location] | Location | None) -> list[str]:
    """The overrides, and one more that adds `apps` to those that the scenario has."""
    changes = settings(overrides)
    added = [apps] if isinstance(apps, str | Path) else list(apps or ())
    if added:
        changes += settings({"control.apps": [*load_scenario(source, changes).control.apps, *added]})
    return changes


def written(value: object) -> str:
    """As it would stand after the equals sign of `--set`."""
    plain = to_jsonable_python(value, fallback=plain_value)
    is_word = isinstance(plain, str) and re.fullmatch(r"(?!(true|false|inf|nan)$)[a-z]+", plain)
    return "none" if plain is None else plain if is_word else _toml(plain)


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
