"""What a slot's moves draw from: who is near, who is busy, and where a controller may stand."""

from functools import partial
from typing import NamedTuple

import numpy as np

from mgmt_plane.placement.kernels import Stream, below, index, inner, new_stream
from mgmt_plane.placement.problem import Problem
from mgmt_plane.placement.queues import STEADY
from mgmt_plane.placement.tables import Genes, Tables
from mgmt_plane.runtime.arrays import Bools, Floats, compiled, in_parts

TO_SITE = 0.3


class Guide(NamedTuple):
    near: Genes  # (C, M): each candidate's nearest other satellites, the nearest first
    busy: Genes  # Pieces; the busier, the more often one is listed.
    by_load: Genes  # Pieces, the busiest first
    rank: Genes  # per piece: its place in `by_load`
    previous: Genes  # per switch: its master in the previous slot
    pinned: Bools
    excluded: Bools
    level: float  # The load of a controller, if all were as even as the busiest pieces allow
    farthest_ms: float  # No request has a longer head start on a backlog.
    pool: Stream  # One bit per rank: the pieces that a redrawing has lifted
    stream: Stream
    to_site: float = 0.0  # The chance that a relocation tries a site


def make_guide(problem: Problem, tables: Tables, controllers: int, rng: np.random.Generator) -> Guide:
    requests, satellites = tables.requests, problem.snapshot.satellites
    by_load = np.argsort(-requests, kind="stable")
    candidates = problem.snapshot.candidates
    pinned, excluded = np.zeros((2, candidates), np.bool_)
    pinned[list(problem.pinned)] = excluded[list(problem.excluded)] = True
    listings = 1 + np.rint(3.8 * np.sqrt(requests * (len(requests) / (requests.sum() or 1)))).astype(np.int64)
    others = min(satellites - 1, round(4 * (satellites / controllers) ** 0.5))
    near = np.zeros((candidates, max(1, others)), np.uint16)  # A lone satellite has only itself.
    in_parts(partial(_find_nearest, tables.delay_ms, satellites, near), candidates)
    relays_ms = int(tables.hops.max()) * (tables.processing_ms + tables.forwarding_ms)
    farthest_ms = float(tables.delay_ms.max()) + tables.transmission_ms + relays_ms
    return Guide(
        near=near,
        busy=np.repeat(np.arange(len(requests), dtype=np.uint16), listings),
        by_load=by_load.astype(np.uint16),
        rank=np.argsort(by_load).astype(np.uint16),
        previous=np.array(problem.previous.assignment if problem.previous else range(satellites), np.uint16),
        pinned=pinned,
        excluded=excluded,
        level=even_load(requests[by_load], controllers),
        farthest_ms=0.0 if tables.queue == STEADY else farthest_ms,
        pool=np.zeros(len(requests) // 64 + 1, np.uint64),
        stream=new_stream(rng),
        to_site=0.0 if candidates == satellites else 1.0 if excluded[:satellites].all() else TO_SITE,
    )


@inner
def any_busy(guide: Guide) -> int:
    return index(guide.busy[below(guide.stream, len(guide.busy))])


@inner
def any_near(guide: Guide, satellite: int) -> int:
    return index(guide.near[satellite, below(guide.stream, guide.near.shape[1])])


@compiled
def _find_nearest(delay_ms: Floats, satellites: int, near: Genes, start: int, stop: int) -> None:
    """By insertion, which looks at most satellites only once."""
    for row in range(start, stop):
        found, limit_ms, last = 0, np.inf, near.shape[1] - 1
        for other in range(satellites):
            if delay_ms[row, other] < limit_ms and other != row:
                place = min(found, last)
                while place and delay_ms[row, near[row, place - 1]] > delay_ms[row, other]:
                    near[row, place] = near[row, place - 1]
                    place -= 1
                near[row, place], found = other, found + 1
                if found > last:
                    limit_ms = delay_ms[row, near[row, last]]


def even_load(falling: Floats, count: int) -> float:
    """A piece that alone has more than an even share gets a controller to itself; the rest share alike."""
    rest = np.cumsum(falling[::-1])[::-1][:count]
    return float((rest / np.arange(count, 0, -1)).min()) or 1.0  # It is divided by.
