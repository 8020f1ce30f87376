"""Turns a TOML file or a shipped name, plus `--set` overrides, into a checked scenario."""

import difflib
import re
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

import topologies
from mgmt_plane.errors import InputError
from mgmt_plane.scenario.schema import Scenario
from mgmt_plane.textfile import read_text

DEFAULT_SCENARIO = "paper-72"
SHIPPED = Path(topologies.__file__).parent
LIMIT_BYTES = 2**20


def shipped_names() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.toml"))


def load_scenario(source: str | Path = DEFAULT_SCENARIO, overrides: Sequence[str] = ()) -> Scenario:
    """`overrides` are `section.key=value` strings, applied in order."""
    path = _locate(str(source))
    text = read_text(path, LIMIT_BYTES)
    try:
        settings = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{source}: not valid TOML: {error}") from None
    settings.setdefault("name", path.stem)
    overridden = [_override(settings, override) for override in overrides]
    try:
        return Scenario.model_validate(settings)
    except ValidationError as error:
        problems: dict[str, str] = {}
        for problem in error.errors():
            key, cause = _explain(problem)
            problems.setdefault(key, f"{_place(key, str(source), text, overridden)}: {key}: {cause}")
        raise InputError("\n".join(problems.values())) from None


def _locate(source: str) -> Path:
    # A run folder named after its scenario must not hide the shipped one.
    if source in shipped_names() and not Path(source).is_file():
        return SHIPPED / f"{source}.toml"
    if not Path(source).exists():
        raise InputError(f"{source}: no such file, and not a shipped scenario ({', '.join(shipped_names())})")
    return Path(source)


def _override(settings: dict[str, Any], override: str) -> str:
    key, equals, raw = (part.strip() for part in override.partition("="))
    *sections, name = key.split(".")
    if not (equals and name and raw):
        raise InputError(f"--set {override}: write section.key=value, as in --set control.controllers=5")
    for section in sections:
        settings = settings.setdefault(section, {})
        if not isinstance(settings, dict):
            raise InputError(f"--set {override}: {section} is not a section")
    try:
        settings[name] = tomllib.loads(f"value = {raw}")["value"]
    except tomllib.TOMLDecodeError:
        settings[name] = raw  # Shells strip quotes, so a bare word is a string.
    return key


def _explain(problem: Mapping[str, Any]) -> tuple[str, str]:
    """The dotted key that a validation problem is about, and its cause in plain words."""
    key = ".".join(str(part) for part in problem["loc"])
    if problem["type"] == "extra_forbidden":
        return key, f"unknown key{_suggestion(key)}"
    if problem["type"] == "model_type":
        return key, f"must be a section, written [{key}]"
    cause = problem["msg"].removeprefix("Value error, ").replace("Input should", "must")
    if not key:  # Rules that span sections begin with the key to change.
        key, _, cause = cause.partition(": ")
    elif problem["type"] != "value_error":
        cause += f", not {problem['input']!r:.60}"
    return key, cause


def _suggestion(key: str) -> str:
    known = list(_keys(Scenario))
    name = key.rpartition(".")[2].lower()
    close = [other for other in known if other.rpartition(".")[2] == name]
    close = close or difflib.get_close_matches(key.lower(), known, n=1)
    return f"; did you mean {close[0]}?" if close else ""


def _keys(model: type[BaseModel], prefix: str = "") -> Iterable[str]:
    for name, field in model.model_fields.items():
        yield prefix + name
        if isinstance(field.default, BaseModel):
            yield from _keys(type(field.default), f"{prefix}{name}.")


def _place(key: str, source: str, text: str, overridden: Sequence[str]) -> str:
    """Where the user wrote a key: on the command line, or at a line of the file."""
    if any(f"{other}.".startswith(f"{key}.") or key.startswith(f"{other}.") for other in overridden):
        return "--set"
    section = ""
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*\[+\s*([\w.-]+)\s*\]", line):
            section = header[1]
            written = section
        else:
            written = f"{section}.{line.partition('=')[0].strip()}".lstrip(".")
        if written == key:
            return f"{source}, line {number}"
    return source
