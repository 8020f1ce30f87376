"""All that the daemon asks of the network it manages. The emulation provides it; hardware could.

Instants are `time.monotonic()` readings, and durations are real ones, before any dilation is taken out.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from mgmt_plane.arrays import Floats, Ints
from mgmt_plane.results.timings import Requests

if TYPE_CHECKING:  # The emulation's own processes import this module, and need no orbits.
    from mgmt_plane.network.snapshot import Snapshot


@dataclass(frozen=True)
class Wiring:
    """How one switch is plugged in."""

    host: str
    host_port: int
    ports: dict[int, int]  # by neighbour


@dataclass(frozen=True)
class Endpoint:
    """A running controller. One that is started again on the same satellite gets another `api`."""

    api: str  # The path of its northbound socket.
    peer: str  # Its east-west address:port.


@dataclass(frozen=True)
class Load:
    slot: int
    start: float
    times_s: Floats  # After the start, ascending.
    switches: Ints
    destinations: Ints | None = (
        None  # Each request is a new flow to that satellite's host. Else it is an echo.
    )
    sampled: Ints | None = None  # The numbers of the flows that go on to their destination.


@dataclass(frozen=True)
class Progress:
    unsent: int
    unanswered: int
    in_transit: int = 0  # Sampled flows that have not reached their destination.


class Testbed(Protocol):
    def wiring(self) -> Sequence[Wiring]: ...

    def set_links(self, snapshot: "Snapshot", dilation: float) -> None:
        """Delays and control routes. Links that the snapshot lacks go down; failed hosts fall silent."""

    def controllers(self) -> dict[int, Endpoint]:
        """Those that are running, by satellite."""

    def start_controller(self, satellite: int) -> None: ...

    def stop_controller(self, satellite: int) -> None:
        """At once, whatever it has queued."""

    def connections(self) -> dict[int, frozenset[int]]:
        """For each switch, the controllers that it is set to connect to."""

    def connect(self, controllers: Mapping[int, Collection[int]]) -> None:
        """Set that for some switches. A connection that stays is not disturbed, and gets its settings."""

    def play(self, load: Load) -> None: ...

    def stop_load(self) -> None: ...

    def progress(self, slot: int) -> Progress | None:
        """None for a slot that was not played, or is forgotten."""

    def collect(self, slot: int) -> Requests: ...

    def forget(self, slot: int) -> None: ...
