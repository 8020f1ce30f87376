"""The network that calibration runs on: a hub that hosts the controller, with spokes and a rim.

With the spokes up, every switch is equally far from the controller, so that a burst reaches it all at once.
With the rim up, the switches form a line, one hop apart.
"""

from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from mgmt_plane.network.paths import shortest_paths
from mgmt_plane.network.snapshot import Snapshot
from mgmt_plane.placement.problem import UNASSIGNED, Decision
from mgmt_plane.runtime.arrays import Ints

HUB = 0
LINK_MS = 1.0  # Dilating the links makes them as long as an experiment needs.
LINE_HOPS = 6


@dataclass(frozen=True)
class HubTopology:
    spokes: int

    @property
    def satellites(self) -> int:
        return 1 + max(self.spokes, LINE_HOPS)

    @property
    def links(self) -> Ints:
        return np.array(sorted({*_spokes(self.spokes), *_line()}))

    def star(self) -> Snapshot:
        return self._snapshot(_spokes(self.spokes))

    def line(self) -> Snapshot:
        """Switch n is n hops from the hub."""
        return self._snapshot(_line())

    def domain(self, size: int) -> Decision:
        """Switches 1 to `size`, and the hub, which passes their packets on."""
        return Decision((HUB,), tuple(HUB if n <= size else UNASSIGNED for n in range(self.satellites)))

    def line_domains(self) -> Decision:
        """Domains of four switches, two and one, along the line."""
        masters = (HUB, HUB, HUB, HUB, 4, 4, LINE_HOPS)
        return Decision((HUB, 4, LINE_HOPS), masters + (UNASSIGNED,) * (self.satellites - len(masters)))

    def _snapshot(self, pairs: list[tuple[int, int]]) -> Snapshot:
        links, delays_ms = np.array(pairs), np.full(len(pairs), LINK_MS)
        return Snapshot(
            slot=0,
            time=datetime.now(UTC),
            duration_s=1,
            positions_km=np.zeros((self.satellites, 3)),
            links=links,
            link_delay_ms=delays_ms,
            paths=shortest_paths(self.satellites, links, delays_ms),
            requests=np.zeros(self.satellites),
            offered=0,
        )


def _spokes(count: int) -> list[tuple[int, int]]:
    return [(HUB, n + 1) for n in range(count)]


def _line() -> list[tuple[int, int]]:
    return [(n, n + 1) for n in range(LINE_HOPS)]
