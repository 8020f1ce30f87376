"""What a run records about a slot. The field names are the format of slots.jsonl."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from mgmt_plane.formats.delays import about
from mgmt_plane.network.faults import Faults
from mgmt_plane.placement.costs import Costs, Prediction
from mgmt_plane.placement.floor import Floor
from mgmt_plane.placement.problem import Decision, Share

SPOILED_BY = {
    "daemon_paused": "the daemon was starved, paused or restarted while the load played",
    "late_decision": "its load was played before its decision was in force",
    "stall": "a part of the emulation was paused, or fell far behind",
    "backlog": "its requests queued behind the burst that followed a stall",
    "host_delay": "the machine delayed its requests",
    "host_loss": "the machine lost some of its requests",
}


@dataclass(frozen=True)
class Spread:
    mean: float
    p50: float
    p95: float
    p99: float
    max: float


@dataclass(frozen=True)
class Phases:
    """How long the push at a slot's start took on the wire, in model time."""

    migration_ms: float = 0.0
    handover_ms: float = 0.0
    sync_ms: float = 0.0
    preparation_ms: float = 0.0  # Before the slot was due. The migration is then a part of it.


@dataclass(frozen=True)
class Attempts:
    """At a push. Its phases are sums over all of them."""

    count: int = 1
    succeeded: bool = True  # If not, the push failed or was cut short, and its phases belong in no mean.


@dataclass(frozen=True)
class Reference:
    """The reference processor that the service was timed on, and this machine beside it."""

    job_version: int
    python: str
    speed: float  # The job's defined time over what it took here.
    stalls: int  # Of the host, which were kept out of the service.


@dataclass(frozen=True)
class EarlierTry:
    """A window that was played, and then played again."""

    cause: str  # What spoiled it, or "too_short".
    seconds: float
    time_dilation: float
    lost: int


@dataclass(frozen=True)
class Incident:
    """An event, an operator's action or a repair, and its measured cost in model time.

    Events that one push repairs are one incident. None stands for what was not measured.
    """

    slot: int
    time_s: float  # Since the run's start.
    by: Literal["event", "operator", "daemon"]
    what: str  # Such as "fail controller 3".
    outage_ms: float | None = None  # Until requests were answered again; 0 if none was lost.
    lost: int | None = None
    delayed: int | None = None
    lower_bound: bool = False  # Of those three, since the load ended first.
    repair_ms: float | None = None  # Until the daemon had given every switch to its new controller.
    detection_ms: float | None = None
    solve_ms: float | None = None  # On this machine, as a slot's is.
    phases: Phases | None = None
    moved: int = 0  # Switches.
    time_dilation: float = 1  # Of its push.
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Measured:
    """From timestamps on real packets, in model time. A spread is None when nothing was answered."""

    sent: int
    answered: int
    lost: int
    duplicated: int
    response_ms: Spread | None
    queue_ms: Spread | None
    overhead_ms: Spread | None
    seconds: float  # How much of the slot was played.
    phases: Phases = Phases()
    late_ms: float = 0.0  # How long after its planned start the slot's push began.
    host_bound: bool = False  # The machine, not the modelled network, set these figures.
    service_ms: Spread | None = None
    lag_ms: Spread | None = None  # How far the host made the controllers lag. It is part of the overhead.
    flow_setup_ms: Spread | None = None  # What a sampled flow's first packet took beyond its path's delay.
    flows_sampled: int = 0
    flows_arrived: int = 0
    further_packet_ins: int = 0  # That the flows which arrived raised after their first.
    lost_by_cause: dict[str, int] = field(default_factory=dict)
    dropped: dict[str, int] = field(default_factory=dict)  # Packets of any kind, by cause.
    app_errors: int = 0  # Exceptions in the handlers of users' applications.
    attempts: Attempts = Attempts()
    reference: Reference | None = None
    utilisation: dict[int, float] = field(default_factory=dict)  # By controller: time in service.
    time_dilation: float | None = None  # None in runs of earlier versions, which had one for all slots.
    response_ci_ms: tuple[float, float] | None = None  # The mean's 95 % interval.
    queue_ci_ms: tuple[float, float] | None = None
    counted: int | None = None  # The answers that an automatic window's figures are over.
    overloaded: tuple[int, ...] = ()  # Controllers whose queue grew through the window.
    # What the rates then imply for the whole slot's mean, of which the window's is only a lower bound.
    whole_slot_response_ms: float | None = None
    spoiled: str | None = None  # A key of SPOILED_BY.
    spoiled_percentiles: tuple[str, ...] = ()  # Of the response, such as "p99".
    earlier_tries: tuple[EarlierTry, ...] = ()
    start_s: float = 0  # Where in the slot the window began.
    incidents: tuple[Incident, ...] = ()  # Those that were over by this slot's end.

    @property
    def marks(self) -> list[str]:
        """What must stand beside this slot's figures, in a few words."""
        if self.spoiled:
            return [f"SPOILED ({self.spoiled})"]
        marks = ["OVERLOADED"] * bool(self.overloaded)
        if self.whole_slot_response_ms is not None:
            marks.append(f"a lower bound, and {about(self.whole_slot_response_ms)} ms over the whole slot")
        return marks + [f"{name} spoiled" for name in self.spoiled_percentiles]


@dataclass(frozen=True)
class SlotRecord:
    slot: int
    time: datetime
    controllers: tuple[int, ...]
    assignment: tuple[int, ...]
    requests: tuple[float, ...]
    offered: float
    solve_ms: float
    costs: Costs
    predicted: Prediction
    migrations: int
    reassignments: int
    overloaded: tuple[int, ...] = ()  # Controllers that get more requests than they can serve in the slot.
    overload_unavoidable: bool = False
    faults: Faults = field(default_factory=Faults)
    warnings: tuple[str, ...] = ()
    measured: Measured | None = None
    shares: tuple[Share, ...] = ()
    floor: Floor | None = None  # None in runs of earlier versions
    expected: Prediction | None = None  # What the wire should show for what was played. None in a plan.
    uplinks: tuple[int, ...] = ()  # The satellite of each ground station; −1 for one that sees none.
    expected_low: Prediction | None = None  # The ends of its interval, which only a calibration gives.
    expected_high: Prediction | None = None
    target_ms: float | None = None
    learned_capacity_per_s: float | None = None  # That the decision was made for.
    site_link_changes: int = 0  # Control paths that kept their site, and reach it from another satellite.
    # Shares of `offered`: what no satellite covers, and what failed ones would have taken.
    uncovered_share: float | None = None  # None in runs of earlier versions.
    failed_share: float = 0
    # Within the slot: the seconds after its start, the station, and its new satellite.
    uplink_changes: tuple[tuple[float, int, int], ...] = ()

    @property
    def unserved_share(self) -> float:
        """Of the offered requests: those that no switch took, and that no response counts."""
        if self.uncovered_share is None:
            return share_of(self.offered - sum(self.requests), self.offered)
        return self.uncovered_share + self.failed_share

    @property
    def missed_target(self) -> bool:
        """As measured in an emulation, and otherwise as predicted. A spoiled slot tells nothing."""
        if self.target_ms is None or self.spoiled:
            return False
        if (seen := self.measured) is None:
            return self.predicted.response_ms > self.target_ms
        return bool(seen.lost or seen.overloaded or getattr(seen.response_ms, "mean", 0) > self.target_ms)

    @property
    def spoiled(self) -> str | None:
        return self.measured.spoiled if self.measured else None

    @property
    def decision(self) -> Decision:
        return Decision(self.controllers, self.assignment, self.shares)


def share_of(part: float, whole: float) -> float:
    """Rounded, so that the difference of two equal sums gives none."""
    return round(max(0.0, part / whole), 9) if whole else 0.0
