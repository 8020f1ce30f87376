"""Writes an experiment's files: each one whole or not at all, and by one writer at a time."""

import math
from collections.abc import Iterable
from pathlib import Path

from mgmt_plane.errors import InputError, RunError
from mgmt_plane.formats.spreadsheet import Row as Row
from mgmt_plane.formats.spreadsheet import as_csv
from mgmt_plane.results.folder import RunFolder, make_folder, write_whole


class Output(RunFolder):
    """Makes the folder and locks it."""

    def __init__(self, path: Path) -> None:
        try:
            make_folder(path)
            super().__init__(path)
        except OSError as error:
            raise InputError(f"{path}: cannot write results there: {error.strerror}") from None

    def write(self, name: str, content: bytes) -> None:
        target = self.path / name
        if not target.resolve().is_relative_to(self.path.resolve()):
            raise RunError(f"{target}: lies outside {self.path}")
        try:
            write_whole(target, content)
        except OSError as error:
            raise RunError(f"{target}: cannot write: {error.strerror}. Finished runs are kept") from None

    def write_csv(self, name: str, rows: Iterable[Row]) -> None:
        rounded = ({key: _rounded(cell) for key, cell in row.items()} for row in rows)
        self.write(name, as_csv(rounded).encode(errors="replace"))


def _rounded(cell: object) -> object:
    if not isinstance(cell, float):
        return cell
    return None if math.isnan(cell) else f"{cell:.10g}"
