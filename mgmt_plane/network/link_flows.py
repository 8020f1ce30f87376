"""Where the traffic model's flows start, and which links they cross."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mgmt_plane.network.paths import Paths, both_ways
from mgmt_plane.runtime.arrays import Floats, Ints, compiled, in_parts


@dataclass(frozen=True)
class LinkFlows:
    """A flow from s to t weighs p(s)·p(t). The weights of all flows that have a path sum to 1, or to 0."""

    starting: Floats  # (N,): the weight of the flows from each satellite
    firsts: Ints  # (N + 1,): satellite n's outgoing links are firsts[n] to firsts[n + 1]
    tails: Ints  # (2 L,): each link in both directions, from tail to head
    heads: Ints
    crossing: Floats  # (2 L,)


def link_flows(requests: Floats, links: Ints, paths: Paths) -> LinkFlows:
    count = len(requests)
    firsts, tails, heads, _ = both_ways(count, links)
    demand = np.asarray(requests / (requests.max() or 1), np.float64)
    ends = tails.astype(np.uint32), heads.astype(np.uint32)  # Unsigned indices need no check for a sign.

    def towards_some(start: int, stop: int) -> tuple[Floats, Floats]:
        return _accumulate(demand, *ends, paths.towards, paths.hops, start, stop)

    starting, crossing = (np.sum(parts, axis=0) for parts in zip(*in_parts(towards_some, count), strict=True))
    total = starting.sum() or 1
    return LinkFlows(starting / total, firsts, tails, heads, crossing / total)


@compiled
def _accumulate(
    demand: Floats,
    tails: NDArray[np.uint32],
    heads: NDArray[np.uint32],
    all_towards: NDArray[np.int32],
    all_hops: NDArray[np.int16],
    start: int,
    stop: int,
) -> tuple[Floats, Floats]:
    """The paths to one end form a tree. Its flows are gathered from the leaves, the most hops first."""
    count = len(demand)
    starting, crossing, passing = np.zeros(count), np.zeros(len(heads)), np.zeros(count)
    order, filled = np.empty(count, np.uint32), np.empty(count + 1, np.uint32)
    for end in range(start, stop):
        if demand[end] == 0:
            continue
        towards, hops = all_towards[end], all_hops[end]
        # A counting sort by hops.
        for away in range(count + 1):
            filled[away] = 0
        for here in range(count):
            passing[here] = demand[here] * demand[end] if towards[here] >= 0 else 0.0
            starting[here] += passing[here]
            filled[hops[here] + 1] += 1
        for away in range(count):
            filled[away + 1] += filled[away]
        for here in range(count):
            order[filled[hops[here]]] = here
            filled[hops[here]] += 1
        for at in range(count - 1, filled[0] - 1, -1):
            passing[towards[order[at]]] += passing[order[at]]
        for link in range(len(heads)):
            crossing[link] += passing[tails[link]] * (heads[link] == towards[tails[link]])
    return starting, crossing
