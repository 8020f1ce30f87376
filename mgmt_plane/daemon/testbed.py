"""All that the daemon asks of the network it manages. The emulation provides it; hardware could.

Instants are `time.monotonic()` readings, and durations are real ones, before any dilation is taken out.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol, runtime_checkable

from mgmt_plane.arrays import Floats, Ints
from mgmt_plane.results.timings import Requests, Sample

if TYPE_CHECKING:  # The emulation's own processes import this module, and need no orbits.
    from mgmt_plane.network.snapshot import Snapshot


@dataclass(frozen=True)
class Wiring:
    """How one switch is plugged in."""

    host: str
    host_port: int
    ports: dict[int, int]  # by neighbour
    address: str | None = None  # The satellite's own. Without it, traceroute gets no answer from there.


@dataclass(frozen=True)
class StationWiring:
    address: str
    port: int  # On whichever switch it uses.


@dataclass(frozen=True)
class StationLink:
    """The default is no link."""

    sends_to: int | None = None
    hears: frozenset[int] = frozenset()
    delay_ms: float | None = None


@dataclass(frozen=True)
class Trial:
    """One slot of a measurement, between two addresses."""

    number: int
    tool: str  # "ping" or "iperf3"
    source: str
    destination: str
    start: float
    end: float
    interval_s: float
    patience_s: float  # How long after the end an answer still counts.
    udp_bit_per_s: float = 0  # For TCP, none.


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


@runtime_checkable
class GroundTestbed(Protocol):
    """What a testbed also needs for a scenario with ground stations. Lists are in the stations' order."""

    def station_wiring(self) -> Sequence[StationWiring]: ...

    def station_links(self) -> Sequence[StationLink]:
        """As they were last set."""

    def set_station_links(self, links: Sequence[StationLink]) -> None: ...


@runtime_checkable
class MeasuringTestbed(Protocol):
    """What it also needs for a scenario with measurements."""

    def measure(self, trials: Sequence[Trial]) -> None:
        """A trial that starts where another of its number ends continues that one without a break."""

    def samples(self, start: float, end: float) -> Sequence[Sample]:
        """Those from before `start` may be forgotten."""
