"""k-medoids clustering on path delays: the genetic algorithm's start."""

import numpy as np

from mgmt_plane.runtime.arrays import Floats, Ints

MAX_ROUNDS = 100  # Ties between equal delays can make the centres cycle.


def k_medoids(delay_ms: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Centres that each minimise the summed delay within their cluster, from a random start."""
    centres = rng.choice(len(delay_ms), count, replace=False)
    for _ in range(MAX_ROUNDS):
        nearest = delay_ms[centres].argmin(axis=0)
        clusters = [np.flatnonzero(nearest == cluster) for cluster in range(count)]
        moved = np.array(
            [members[delay_ms[np.ix_(members, members)].sum(axis=1).argmin()] for members in clusters]
        )
        if (moved == centres).all():
            break
        centres = moved
    return centres
