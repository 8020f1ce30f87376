"""What a run records about a slot. The field names are the format of slots.jsonl."""

from dataclasses import dataclass, field
from datetime import datetime

from mgmt_plane.network.faults import Faults
from mgmt_plane.placement.costs import Costs, Prediction
from mgmt_plane.placement.floor import Floor
from mgmt_plane.placement.problem import Decision, Share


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

    @property
    def missed_target(self) -> bool:
        """By the measured response in an emulation, and otherwise by the predicted one."""
        response_ms = (
            getattr(self.measured.response_ms, "mean", 0) if self.measured else self.predicted.response_ms
        )
        return self.target_ms is not None and response_ms > self.target_ms

    @property
    def decision(self) -> Decision:
        return Decision(self.controllers, self.assignment, self.shares)
