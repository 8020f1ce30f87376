"""Writes the files that a user has named: all of them whole, and none over another by mistake."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from mgmt_plane.errors import InputError
from mgmt_plane.results.folder import write_whole


def check_targets(paths: Sequence[Path], force: bool) -> None:
    """Before anything is written, so that a refusal leaves no half of an export."""
    places = [os.path.realpath(path) for path in paths]
    for path, place in zip(paths, places, strict=True):
        if places.count(place) > 1:
            raise InputError(f"{path}: is named for two exports")
        if os.path.exists(place) and not os.path.isfile(place):  # noqa: PTH110, PTH113 - these never raise
            raise InputError(f"{path}: is not a plain file; give the name of a file to write")
        if os.path.lexists(path) and not force:
            raise InputError(f"{path}: exists already; add --force to replace it")


def save(files: Mapping[Path, str | Iterable[str]]) -> list[Path]:
    """A long text may come in pieces."""
    for path, text in files.items():
        try:
            write_whole(path, text.encode() if isinstance(text, str) else map(str.encode, text))
        except OSError as error:
            raise InputError(f"{path}: cannot write it: {error.strerror}") from None
    return list(files)
