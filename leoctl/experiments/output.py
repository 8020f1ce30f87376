"""Writes an experiment's files: each one whole or not at all, and by one writer at a time."""

import csv
import io
from collections.abc import Iterable, Mapping
from pathlib import Path

from mgmt_plane.errors import InputError, RunError
from mgmt_plane.formats.formulas import as_text
from mgmt_plane.results.folder import RunFolder, give_to_user

Row = Mapping[str, object]


class Output(RunFolder):
    """Makes the folder and locks it."""

    def __init__(self, path: Path) -> None:
        try:
            _make(path)
            super().__init__(path)
        except OSError as error:
            raise InputError(f"{path}: cannot write results there: {error.strerror}") from None

    def write(self, name: str, content: bytes) -> None:
        target = self.path / name
        if not target.resolve().is_relative_to(self.path.resolve()):
            raise RunError(f"{target}: lies outside {self.path}")
        draft = target.with_name(f".{target.name}.new")
        try:
            _make(target.parent)
            draft.write_bytes(content)
            give_to_user(draft)
            draft.replace(target)
        except OSError as error:
            raise RunError(f"{target}: cannot write: {error.strerror}. Finished runs are kept") from None

    def write_csv(self, name: str, rows: Iterable[Row]) -> None:
        """The first row's keys are the header."""
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        for number, row in enumerate(rows):
            if not number:
                writer.writerow(map(_cell, row))
            writer.writerow(map(_cell, row.values()))
        self.write(name, text.getvalue().encode(errors="replace"))


def _make(path: Path) -> None:
    missing = [folder for folder in (path, *path.parents) if not folder.exists()]
    path.mkdir(parents=True, exist_ok=True)
    for made in missing:
        give_to_user(made)


def _cell(value: object) -> object:
    if isinstance(value, float):
        return f"{value:.10g}"
    return as_text(value) if isinstance(value, str) else value
