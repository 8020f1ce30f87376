"""Shortest paths by propagation delay."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from mgmt_plane.runtime.arrays import Floats, Ints, compiled, in_parts

LIGHT_KM_PER_MS = 299.792458


@dataclass(frozen=True)
class Paths:
    """All shapes are (N, N), and larger by any sites. Across a split in the network the delay is infinite."""

    delay_ms: Floats
    hops: NDArray[np.int16]
    towards: NDArray[np.int32]  # [b, a]: the neighbour that a sends to for b; negative if there is none


def link_delays_ms(positions_km: Floats, links: Ints) -> Floats:
    lengths_km = np.linalg.norm(positions_km[links[:, 0]] - positions_km[links[:, 1]], axis=1)
    return np.asarray(lengths_km / LIGHT_KM_PER_MS)


def both_ways(count: int, links: Ints) -> tuple[Ints, Ints, Ints, Ints]:
    """Each link in both directions, sorted by tail: where a satellite's begin, and tails, heads and rows."""
    tails, heads = np.concatenate([links, links[:, ::-1]]).astype(np.int64).T
    order = np.lexsort((heads, tails))
    firsts = np.searchsorted(tails[order], np.arange(count + 1))
    return firsts, tails[order], heads[order], order % max(len(links), 1)


def shortest_paths(count: int, links: Ints, delays_ms: Floats) -> Paths:
    firsts, _, heads, rows = both_ways(count, links)
    # Two satellites can meet where their planes cross; a link of no length would make routes loop.
    lengths_ms = np.maximum(delays_ms[rows], 1e-6)
    found = np.empty((count, count)), np.empty((count, count), np.int16), np.empty((count, count), np.int32)
    # Unsigned indices spare the kernel a check for negative ones.
    in_parts(
        partial(_from_roots, firsts.astype(np.uint32), heads.astype(np.uint32), lengths_ms, *found), count
    )
    return Paths(*found)


@compiled
def _from_roots(
    firsts: NDArray[np.uint32],
    neighbours: NDArray[np.uint32],
    lengths_ms: Floats,
    all_delays_ms: Floats,
    all_hops: NDArray[np.int16],
    all_towards: NDArray[np.int32],
    start: int,
    stop: int,
) -> None:
    """Bellman-Ford with a queue. A grid's links are so alike that it seldom visits a satellite twice, which
    makes it several times faster than Dijkstra's heap. Satellite n's links are firsts[n] to firsts[n + 1].
    """
    count = len(firsts) - 1
    ring = np.empty(count + 1, np.uint32)
    queued = np.zeros(count, np.bool_)
    for root in range(start, stop):
        delay_ms, hops, towards = all_delays_ms[root], all_hops[root], all_towards[root]
        for there in range(count):
            delay_ms[there], hops[there], towards[there] = np.inf, 0, -1
        delay_ms[root], ring[0] = 0.0, root
        head, tail = 0, 1
        while head != tail:
            here = ring[head]
            head = head + 1 if head < count else 0
            queued[here] = False
            for link in range(firsts[here], firsts[here + 1]):
                there, through_ms = neighbours[link], delay_ms[here] + lengths_ms[link]
                # Rounding can hide a gain from the next satellite, whose count of hops must still follow.
                if through_ms < delay_ms[there] or (towards[there] == here and hops[there] != hops[here] + 1):
                    delay_ms[there], hops[there], towards[there] = through_ms, hops[here] + 1, here
                    if not queued[there]:
                        queued[there], ring[tail] = True, there
                        tail = tail + 1 if tail < count else 0
