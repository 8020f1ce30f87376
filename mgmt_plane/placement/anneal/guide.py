"""What a slot's moves draw from: who is near, who is busy, and where a controller may stand."""

from typing import NamedTuple

import numpy as np

from mgmt_plane.arrays import Bools, Floats
from mgmt_plane.placement.kernels import Stream, below, index, inner, new_stream
from mgmt_plane.placement.problem import Problem
from mgmt_plane.placement.tables import Genes, Tables

ROWS_AT_ONCE = 256  # Sorting all rows together would take another N × N array.


class Guide(NamedTuple):
    near: Genes  # (N, M): each satellite's nearest others, the nearest first
    busy: Genes  # Switches; the busier, the more often one is listed.
    by_load: Genes  # Switches, the busiest first
    rank: Genes  # per switch: its place in `by_load`
    previous: Genes  # per switch: its controller in the previous slot
    pinned: Bools
    excluded: Bools
    level: float  # The load of a controller, if all were as even as the busiest switches allow
    farthest_ms: float  # No request is on its way for longer.
    pool: Stream  # One bit per rank: the switches that a redrawing has lifted
    stream: Stream


def make_guide(problem: Problem, tables: Tables, controllers: int, rng: np.random.Generator) -> Guide:
    requests, satellites = tables.requests, problem.snapshot.satellites
    by_load = np.argsort(-requests, kind="stable")
    pinned, excluded = np.zeros((2, satellites), np.bool_)
    pinned[list(problem.pinned)] = excluded[list(problem.excluded)] = True
    listings = 1 + np.round(3.8 * np.sqrt(requests / (requests.mean() or 1))).astype(np.int64)
    relays_ms = int(tables.hops.max()) * (tables.processing_ms + tables.forwarding_ms)
    return Guide(
        near=_nearest(tables.delay_ms, round(4 * (satellites / controllers) ** 0.5)),
        busy=np.repeat(np.arange(satellites, dtype=np.uint16), listings),
        by_load=by_load.astype(np.uint16),
        rank=np.argsort(by_load).astype(np.uint16),
        previous=np.array(problem.previous.assignment if problem.previous else range(satellites), np.uint16),
        pinned=pinned,
        excluded=excluded,
        level=even_load(requests[by_load], controllers),
        farthest_ms=float(tables.delay_ms.max()) + tables.transmission_ms + relays_ms,
        pool=np.zeros(satellites // 64 + 1, np.uint64),
        stream=new_stream(rng),
    )


@inner
def any_busy(guide: Guide) -> int:
    return index(guide.busy[below(guide.stream, len(guide.busy))])


@inner
def any_near(guide: Guide, satellite: int) -> int:
    return index(guide.near[satellite, below(guide.stream, guide.near.shape[1])])


def _nearest(delay_ms: Floats, count: int) -> Genes:
    first = min(1, len(delay_ms) - 1)  # A lone satellite has only itself.
    blocks = (delay_ms[row : row + ROWS_AT_ONCE] for row in range(0, len(delay_ms), ROWS_AT_ONCE))
    return np.vstack([np.argsort(block)[:, first : count + 1].astype(np.uint16) for block in blocks])


def even_load(falling: Floats, count: int) -> float:
    """A switch that alone has more than an even share gets a controller to itself; the rest share alike."""
    rest = np.cumsum(falling[::-1])[::-1][:count]
    return float((rest / np.arange(count, 0, -1)).min()) or 1.0  # It is divided by.
