"""The pings that a fit rests on, and their form as a table."""

import math
from collections.abc import Iterable
from dataclasses import astuple, dataclass, fields

from mgmt_plane.formats.notation import fold
from mgmt_plane.formats.table import Row, find_table

MAX_SWITCHES = 100_000
MAX_MS = 1e9

_SIZE = {"switches": ("m", "domain_size", "size", "num_switches")}
_RTT = {"rtt_ms": ("rtt", "time_ms", "ping_ms", "latency_ms", "delay_ms")}
_OPTIONAL = {"repeat": ("run", "trial"), "path_ms": ("propagation_ms",), "baseline_ms": (), "round_trips": ()}
_LOST = ("", "lost", "timeout", "nan", "na", "null", "none")


@dataclass(frozen=True, slots=True)
class PingSample:
    """One ping, sent into empty flow tables. The field names are the columns of samples.csv."""

    switches: int
    repeat: int  # Pings with the same size and repeat were sent together, as one burst.
    rtt_ms: float  # NaN if it was lost.
    path_ms: float = 0.0  # Propagation.
    baseline_ms: float | None = None  # What it would take beyond that with an idle controller, if known.
    round_trips: float | None = None  # To the controller, if known.


def to_csv(samples: Iterable[PingSample]) -> str:
    rows = [[field.name for field in fields(PingSample)], *(map(_cell, astuple(one)) for one in samples)]
    return "".join(",".join(row) + "\n" for row in rows)


def from_csv(text: str, source: str, switches: int | None = None) -> list[PingSample] | None:
    """None if the text has no such table. `switches` stands in for a column of that name."""
    required, optional = (_RTT, _OPTIONAL | _SIZE) if switches else (_SIZE | _RTT, _OPTIONAL)
    table = find_table(text, source, required, optional)
    if table is None:
        return None
    samples = [_sample(row, switches) for row in table.rows]
    has_paths = any(sample.path_ms for sample in samples)
    for row, sample in zip(table.rows, samples, strict=True):
        if switches and sample.switches != switches:
            raise row.error(f"is {sample.switches}, where --from says {switches}", "switches")
        if has_paths and not (row.text("path_ms") or math.isnan(sample.rtt_ms)):
            raise row.error("the value is missing, and other rows have it", "path_ms")
    return samples


def _sample(row: Row, switches: int | None) -> PingSample:
    def given(column: str, low: float, high: float) -> float | None:
        return row.number(column, low, high) if row.text(column) else None

    row.cells[:] = [cell.removesuffix("ms").rstrip() for cell in row.cells]  # As copied from ping.
    if switches is None or row.text("switches"):
        switches = row.integer("switches", 1, MAX_SWITCHES)
    return PingSample(
        switches=switches,
        repeat=row.integer("repeat", 0, 1e9) if row.text("repeat") else 0,
        rtt_ms=math.nan if fold(row.text("rtt_ms")) in _LOST else row.number("rtt_ms", 0, MAX_MS),
        path_ms=given("path_ms", 0, MAX_MS) or 0.0,
        baseline_ms=given("baseline_ms", -MAX_MS, MAX_MS),
        round_trips=given("round_trips", 1, 1000),
    )


def _cell(value: float | None) -> str:
    if isinstance(value, int):
        return str(value)
    return "" if value is None or math.isnan(value) else f"{value:.6f}"
