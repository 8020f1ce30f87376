"""state.json: what a run needs, beyond its records, to go on after it was killed."""

from dataclasses import dataclass
from typing import Any

from pydantic import TypeAdapter, ValidationError

from mgmt_plane.daemon.planner import Outset
from mgmt_plane.errors import InputError
from mgmt_plane.results.folder import RunFolder
from mgmt_plane.results.reading import read_json


@dataclass(frozen=True)
class Checkpoint:
    outset: Outset
    solver: dict[str, Any] | None
    version: int = 0  # Of the latest push that was begun; it is also the OpenFlow generation id.


_FORMAT = TypeAdapter(Checkpoint)


def save_checkpoint(folder: RunFolder, checkpoint: Checkpoint) -> None:
    folder.replace("state.json", _FORMAT.dump_json(checkpoint).decode() + "\n")


def load_checkpoint(folder: RunFolder) -> Checkpoint | None:
    path = folder.path / "state.json"
    if not path.exists():
        return None
    try:
        return _FORMAT.validate_python(read_json(path))
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{path}: {'.'.join(map(str, first['loc']))}: {first['msg']}") from None
