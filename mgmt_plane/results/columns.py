"""Tables as a dict of equally long arrays, which `pandas.DataFrame` takes as it is."""

from collections.abc import Iterable, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mgmt_plane.errors import InputError

Columns = dict[str, NDArray[Any]]
ROWS_AT_ONCE = 50_000


def columns(rows: Iterable[Mapping[str, object]]) -> Columns:
    """None, and a cell that a row lacks, become NaN."""
    table = list(rows)
    names = dict.fromkeys(name for row in table for name in row)
    return {
        name: np.array([np.nan if row.get(name) is None else row[name] for row in table]) for name in names
    }


def read_numbers(path: Path, header: bytes, lines: Iterable[tuple[int, bytes]]) -> Columns:
    """From the numbered lines of a CSV file that a run wrote. An empty cell is NaN."""
    names, lines = header.decode(errors="replace").strip().split(","), iter(lines)
    parts = [np.empty((0, len(names)))]
    while some := list(islice(lines, ROWS_AT_ONCE)):
        parts.append(np.empty((len(some), len(names))))
        for row, (number, line) in enumerate(some):
            try:
                cells = [float(cell or "nan") for cell in line.strip().split(b",")]
            except ValueError:
                cells = []
            if len(cells) != len(names):
                raise InputError(f"{path}, line {number}: needs {len(names)} numbers with commas between")
            parts[-1][row] = cells
    return dict(zip(names, np.concatenate(parts).T, strict=True))
