"""Undoes the readers' corrections for the runs of 0.1.0 and 0.2.0, which kept only copies of their files.

Today's readers run, with the parts below in place of theirs. That holds only for the thread that asked.
"""

import re
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from functools import update_wrapper
from pathlib import Path
from typing import Any

from leoctl_compat import old_places
from leoctl_compat.hooks import LEGACY_KEYS
from mgmt_plane.formats import notation, table
from mgmt_plane.formats.elements import omm, tle, tle_lines
from mgmt_plane.formats.textfile import read_text
from mgmt_plane.network.readers import inputs, links, stations, users
from mgmt_plane.network.shell.shell_search import ShellSearch

_KEYS = ContextVar[set[str]]("keys")
_BARE = "stations without a header"  # Not a scenario's key. Only their comments were read otherwise.


def _nothing(*values: object) -> bool:
    return False


def _listed_users(text: str, source: str, *others: object) -> object:
    return old_places.users(text, source, bool(_KEYS.get() & {"legacy_files", "legacy_places"}))


def _listed_stations(path: Path, *others: Any) -> object:
    found = old_places.stations(
        read_text(path, stations.LIMIT_BYTES), str(path), "legacy_places" in _KEYS.get()
    )
    return found or read(stations.read_stations, {"path": path}, {_BARE})


def _stations(ground: object, warn: object, tell: object) -> object:
    """0.1.0 had none."""
    given = {"ground": ground, "warn": warn, "tell": tell}
    return read(stations.load_stations, given, _KEYS.get() - {"legacy_files"} | {"legacy_columns"})


def _undo(owner: object, name: str, then: Callable[..., Any] = _nothing, key: str = "legacy_files") -> None:
    now = getattr(owner, name)
    either = lambda *values, **named: (then if key in _KEYS.get(()) else now)(*values, **named)  # noqa: E731
    setattr(owner, name, update_wrapper(either, now, updated=()))


_undo(table, "_check_above")
_undo(table, "_check_unread")
_undo(table, "_marked", lambda lines: lines)
_undo(table.Table, "_hides_rows")
_undo(omm, "check_title")
_undo(omm, "_check_unknown")
_undo(tle, "_check_titles")
_undo(tle, "_grid", lambda line: tle._GRID.fullmatch(tle._squeezed(line)))
_undo(tle_lines.LineReader, "_is_odd")
_undo(ShellSearch, "_walker")
_undo(ShellSearch, "_sparse")
_undo(links, "_unquoted", lambda line: line.replace('"', ""))
_undo(links, "_is_title", lambda line: not re.match(r"[-+\d]", line))
_undo(users, "_has_longitudes")
_undo(users, "_are_longitudes")
_undo(users, "_check_titles")
_undo(users, "_is_label", notation.is_number)
_undo(inputs, "load_stations", _stations)
for _key in LEGACY_KEYS:
    _undo(users, "_listed", _listed_users, _key)
    _undo(stations, "read_stations", _listed_stations, _key)
for _key in (*LEGACY_KEYS, _BARE):
    _undo(table, "commented_headers", lambda *values: (), _key)


def read(reader: Callable[..., Any], given: dict[str, Any], keys: set[str]) -> object:
    token = _KEYS.set(keys)
    try:
        found = reader(**given)
        # What reads on after the call must do so in the old way too.
        if isinstance(made := given.get("self", found), table.Table):
            made._lines = list(made._lines)
        if isinstance(made, table.Table | tle_lines.LineReader):
            vars(made).update(_hides_rows=_nothing, _is_odd=_nothing)
        return iter(list(found)) if isinstance(found, Iterator) else found
    finally:
        _KEYS.reset(token)
