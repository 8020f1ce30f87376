"""Which satellites are linked: the +Grid."""

import numpy as np

from mgmt_plane.arrays import Ints


def plus_grid(planes: int, per_plane: int, phasing: int) -> Ints:
    """Sorted links as (lower id, higher id), shape (L, 2). Small grids get no doubles and no self-links."""
    links = set()
    for satellite in range(planes * per_plane):
        plane, place = divmod(satellite, per_plane)
        ahead = plane * per_plane + (place + 1) % per_plane
        beside = satellite + per_plane if plane + 1 < planes else (place + phasing) % per_plane
        links |= {
            (min(satellite, other), max(satellite, other)) for other in (ahead, beside) if other != satellite
        }
    return np.array(sorted(links), dtype=np.int64).reshape(-1, 2)
