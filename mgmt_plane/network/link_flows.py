"""Where the traffic model's flows start, and which links they cross."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mgmt_plane.arrays import Floats, Ints, compiled, in_parts
from mgmt_plane.network.paths import Paths, both_ways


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

    def towards_some(start: int, stop: int) -> tuple[Floats, Floats]:
        return _accumulate(demand, firsts, heads, paths.towards, paths.hops, start, stop)

    starting, crossing = (np.sum(parts, axis=0) for parts in zip(*in_parts(towards_some, count), strict=True))
    total = starting.sum() or 1
    return LinkFlows(starting / total, firsts, tails, heads, crossing / total)


@compiled
def _accumulate(
    demand: Floats,
    firsts: Ints,
    heads: Ints,
    all_towards: NDArray[np.int32],
    all_hops: NDArray[np.int16],
    start: int,
    stop: int,
) -> tuple[Floats, Floats]:
    """The paths to one end form a tree. Its flows are gathered from the leaves, the most hops first."""
    count = len(demand)
    starting, crossing, passing = np.zeros(count), np.zeros(len(heads)), np.zeros(count)
    # For each number of hops, a linked list of the satellites that are so far away.
    first_at, following = np.empty(count, np.int64), np.empty(count, np.int64)
    for end in range(start, stop):
        if demand[end] == 0:
            continue
        towards, hops, farthest = all_towards[end], all_hops[end], 0
        for here in range(count):
            first_at[here] = -1
        for here in range(count):
            passing[here] = demand[here] * demand[end] if towards[here] >= 0 else 0.0
            starting[here] += passing[here]
            following[here], first_at[hops[here]] = first_at[hops[here]], here
            farthest = max(farthest, hops[here])
        for away in range(farthest, 0, -1):
            here = first_at[away]
            while here >= 0:
                passing[towards[here]] += passing[here]
                for link in range(firsts[here], firsts[here + 1]):
                    crossing[link] += passing[here] * (heads[link] == towards[here])
                here = following[here]
    return starting, crossing
