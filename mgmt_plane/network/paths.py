"""Shortest paths by propagation delay."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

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
    # Two satellites can meet where their planes cross; a link of no length would make routes loop.
    graph = csr_matrix((np.maximum(delays_ms, 1e-6), (links[:, 0], links[:, 1])), shape=(count, count))
    delay_ms, towards = dijkstra(graph, directed=False, return_predecessors=True)
    return Paths(delay_ms, _count_hops(towards), towards)


@compiled
def _count_hops(towards: NDArray[np.int32]) -> NDArray[np.int16]:
    count = len(towards)
    hops = np.zeros((count, count), np.int16)
    trail = np.empty(count, np.int64)
    for root in range(count):
        for start in range(count):
            node, length = start, 0
            while towards[root, node] >= 0 and hops[root, node] == 0:
                trail[length] = node
                length += 1
                node = towards[root, node]
            for step in range(length):
                hops[root, trail[step]] = hops[root, node] + length - step
    return hops
