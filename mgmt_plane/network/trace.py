"""Reads a request trace: how many requests each satellite gets in each slot."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from mgmt_plane.arrays import Floats
from mgmt_plane.errors import InputError
from mgmt_plane.tabular import Table, filled_width, find_table, no_header, parse_number
from mgmt_plane.textfile import read_text

LIMIT_BYTES = 32 * 2**20
MOST_REQUESTS = 1e12

_SLOT: dict[str, tuple[str, ...]] = {"slot": ()}
_LONG = _SLOT | {"satellite": ("switch", "sat", "satellite_id", "id", "name"), "requests": ("count",)}

_Slots = dict[int, dict[int, float]]


class Trace:
    def __init__(self, path: Path, names: Sequence[str], slots: int) -> None:
        text, source = read_text(path, LIMIT_BYTES), str(path)
        if table := find_table(text, source, _LONG):
            found = _long(table, _finder(names))
        elif (table := find_table(text, source, _SLOT)) and filled_width(table.header) > 1:
            found = _wide(table, _finder(names))
        else:
            raise no_header(
                text, source, "the columns slot, satellite, requests, or slot and one per satellite"
            )
        # A slot left out is more often a mistake, such as counting from 1, than a slot without requests.
        covered = next(slot for slot in range(len(found) + 1) if slot not in found)
        if covered < slots:
            advice = f"set time.slots to {covered}" if covered else "slots count from 0"
            raise InputError(
                f"{source}: has no row for slot {covered}, and the run has {slots} slots; {advice}"
            )
        self._satellites = len(names)
        self._slots = [
            (np.array(list(found[slot])), np.array(list(found[slot].values()))) for slot in range(covered)
        ]

    def requests(self, slot: int) -> Floats:
        """Shape (N,). A look past the end of the run finds the trace begun again."""
        satellites, counts = self._slots[slot % len(self._slots)]
        requests = np.zeros(self._satellites)
        requests[satellites] = counts
        return requests


def _finder(names: Sequence[str]) -> Callable[[str], int]:
    """Gives the satellite for an id or a name, or raises ValueError."""
    keys = [" ".join(name.casefold().split()) for name in names]
    repeats = Counter(keys)
    ids = {key: at for at, key in enumerate(keys) if repeats[key] == 1} | {
        str(at): at for at in range(len(keys))
    }

    def find(written: str) -> int:
        key = " ".join(written.casefold().split())
        if key not in ids:
            with suppress(ValueError):  # An id that a spreadsheet wrote as 1.0
                key = f"{parse_number(key):.15g}"
        if key in ids:
            return ids[key]
        if key in repeats:
            raise ValueError(f"{repeats[key]} satellites are called {written!r:.50}; give the id")
        raise ValueError(f"there is no satellite {written!r:.50}: ids run from 0 to {len(names) - 1}")

    return find


def _long(table: Table, find: Callable[[str], int]) -> _Slots:
    found: _Slots = defaultdict(dict)
    for row in table.rows:
        slot = row.integer("slot", 0)
        try:
            satellite = find(row.text("satellite"))
        except ValueError as error:
            raise row.error(str(error)) from None
        if satellite in found[slot]:
            raise row.error(f"satellite {satellite} is given twice for slot {slot}")
        found[slot][satellite] = row.number("requests", 0, MOST_REQUESTS)
    return found


def _wide(table: Table, find: Callable[[str], int]) -> _Slots:
    columns: dict[int, int] = {}
    for column, heading in enumerate(table.header[: filled_width(table.header)]):
        if column != table.index("slot") and (heading or column):  # pandas writes its index first, unheaded.
            try:
                if columns.setdefault(satellite := find(heading), column) != column:
                    raise ValueError(f"satellite {satellite} has two columns")
            except ValueError as error:
                raise InputError(
                    f"{table.source}, line {table.line}: {error}. A trace has the columns slot, satellite, "
                    "requests, or slot and one per satellite"
                ) from None
    found: _Slots = {}
    for row in table.rows:
        if (slot := row.integer("slot", 0)) in found:
            raise row.error(f"slot {slot} is given twice")
        found[slot] = {
            satellite: row.number(column, 0, MOST_REQUESTS) for satellite, column in columns.items()
        }
    return found
