"""Keeps TCP's time-outs long while the links are, for a while, not dilated.

A connection takes its least time-out from its route when it is made, and never raises it. One made over
undilated links would take the first dilated round trip for a loss, and hold back the requests behind it.
"""

from dataclasses import replace
from typing import Any, cast

from emulation.testbed import EmulatedTestbed
from mgmt_plane.network.snapshot import Snapshot


def with_timeouts_for(most_dilation: float, testbed: EmulatedTestbed) -> EmulatedTestbed:
    return cast(EmulatedTestbed, _Patient(testbed, most_dilation))


class _Patient:
    def __init__(self, testbed: EmulatedTestbed, most_dilation: float) -> None:
        self._testbed, self._most_dilation = testbed, most_dilation

    def set_links(self, snapshot: Snapshot, dilation: float) -> None:
        """The testbed scales delays and time-outs alike, so the delays are shrunk first."""
        share = dilation / self._most_dilation
        paths = replace(snapshot.paths, delay_ms=share * snapshot.paths.delay_ms)
        shrunk = replace(snapshot, link_delay_ms=share * snapshot.link_delay_ms, paths=paths)
        self._testbed.set_links(shrunk, self._most_dilation)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._testbed, name)
