"""Tables as a dict of equally long arrays, which `pandas.DataFrame` takes as it is."""

import sys
from array import array
from collections.abc import Container, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mgmt_plane.errors import InputError

Columns = dict[str, NDArray[Any]]


def columns(rows: Iterable[Mapping[str, object]]) -> Columns:
    """None, and a cell that a row lacks, become NaN."""
    table = list(rows)
    names = dict.fromkeys(name for row in table for name in row)
    return {
        name: np.array([np.nan if row.get(name) is None else row[name] for row in table]) for name in names
    }


def read_columns(
    path: Path, header: bytes, lines: Iterable[tuple[int, bytes]], words: Container[str]
) -> Columns:
    """From the numbered lines of a CSV file that a run wrote. Outside `words`, an empty cell is NaN."""
    names = header.decode(errors="replace").strip().split(",")
    found: list[Any] = [[] if name in words else array("d") for name in names]
    for number, line in lines:
        try:
            for name, column, cell in zip(names, found, line.decode().strip().split(","), strict=True):
                column.append(sys.intern(cell) if name in words else float(cell or "nan"))
        except ValueError:
            raise InputError(f"{path}, line {number}: not a row of {', '.join(names)}") from None
    return {
        name: np.array(column, object if name in words else float)
        for name, column in zip(names, found, strict=True)
    }
