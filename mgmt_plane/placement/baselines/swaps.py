"""A quick placement, for when HiGHS runs out of time with a worse one or none."""

from collections.abc import Callable

import numpy as np

from mgmt_plane.runtime.arrays import Floats, Ints

Cost = Callable[[Floats], Floats]  # Of each column of a (clients, placements) array of delays


def cost_of(delay_ms: Floats, cost: Cost, sites: Ints) -> float:
    return float(cost(delay_ms[:, sites].min(axis=1, keepdims=True))[0])


def swap_search(delay_ms: Floats, cost: Cost, count: int, starts: int) -> Ints:
    """Moves one controller at a time to its best site, until none gains. The same for every seed."""
    rng, found = np.random.default_rng(0), []
    for _ in range(starts):
        sites, least, unchanged, turn = rng.choice(delay_ms.shape[1], count, replace=False), np.inf, 0, 0
        while unchanged < count:
            others = np.delete(sites, turn)
            costs = cost(np.minimum(delay_ms, delay_ms[:, others].min(axis=1, keepdims=True, initial=np.inf)))
            costs[others] = np.inf
            unchanged += 1
            if costs.min() < least - 1e-9:
                sites[turn], least, unchanged = costs.argmin(), costs.min(), 0
            turn = (turn + 1) % count
        found.append(sites)
    return min(found, key=lambda sites: cost_of(delay_ms, cost, sites))
