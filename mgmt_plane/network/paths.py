"""Shortest paths by propagation delay."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mgmt_plane.arrays import Floats, Ints, compiled

LIGHT_KM_PER_MS = 299.792458


@dataclass(frozen=True)
class Paths:
    """All shapes are (N, N). Between parts of a split network the delay is infinite."""

    delay_ms: Floats
    hops: NDArray[np.int16]
    towards: NDArray[np.int32]  # [b, a]: the neighbour that a sends to for b; negative if there is none


def link_delays_ms(positions_km: Floats, links: Ints) -> Floats:
    lengths_km = np.linalg.norm(positions_km[links[:, 0]] - positions_km[links[:, 1]], axis=1)
    return np.asarray(lengths_km / LIGHT_KM_PER_MS)


def shortest_paths(count: int, links: Ints, delays_ms: Floats) -> Paths:
    sources, targets = np.concatenate([links, links[:, ::-1]]).T
    order = np.lexsort((targets, sources))
    firsts = np.searchsorted(sources[order], np.arange(count + 1))
    # Two satellites can meet where their planes cross; a link of no length would make routes loop.
    lengths_ms = np.maximum(np.tile(delays_ms, 2)[order], 1e-6)
    # Unsigned indices spare the kernel a check for negative ones.
    return Paths(*_from_every_root(firsts.astype(np.uint32), targets[order].astype(np.uint32), lengths_ms))


@compiled
def _from_every_root(
    firsts: NDArray[np.uint32], neighbours: NDArray[np.uint32], lengths_ms: Floats
) -> tuple[Floats, NDArray[np.int16], NDArray[np.int32]]:
    """Bellman-Ford with a queue. A grid's links are so alike that it seldom visits a satellite twice, which
    makes it several times faster than Dijkstra's heap. Satellite n's links are firsts[n] to firsts[n + 1].
    """
    count = len(firsts) - 1
    all_delays_ms = np.full((count, count), np.inf)
    all_hops = np.zeros((count, count), np.int16)
    all_towards = np.full((count, count), -1, np.int32)
    ring = np.empty(count + 1, np.uint32)
    queued = np.zeros(count, np.bool_)
    for root in range(count):
        delay_ms, hops, towards = all_delays_ms[root], all_hops[root], all_towards[root]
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
    return all_delays_ms, all_hops, all_towards
