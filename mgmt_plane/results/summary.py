"""A whole run in a few numbers."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from typing import Any

from mgmt_plane.placement.floor import Floor
from mgmt_plane.results.records import SlotRecord
from mgmt_plane.scenario.placement import ControlSettings


@dataclass(frozen=True)
class MeasuredTotals:
    """The two delays are means over all answered requests, beside the model's for the same requests."""

    sent: int
    answered: int
    lost: int
    duplicated: int
    response_ms: float | None
    queue_ms: float | None
    predicted_response_ms: float | None
    predicted_queue_ms: float | None
    expected_response_ms: float | None = None  # None if a slot lacks it, as those of earlier versions do.
    expected_queue_ms: float | None = None
    service_ms: float | None = None
    flow_setup_ms: float | None = None
    flows_sampled: int = 0
    flows_arrived: int = 0
    further_packet_ins: int = 0
    lost_by_cause: dict[str, int] = field(default_factory=dict)
    dropped: dict[str, int] = field(default_factory=dict)
    app_errors: int = 0
    expected_low_response_ms: float | None = None  # The interval, in a run with a calibration.
    expected_low_queue_ms: float | None = None
    expected_high_response_ms: float | None = None
    expected_high_queue_ms: float | None = None


@dataclass(frozen=True)
class Summary:
    slots: int
    mean_solve_ms: float
    mean_costs: dict[str, float]
    total_costs: dict[str, float]
    migrations: int
    reassignments: int
    overloaded_slots: int
    unavoidably_overloaded_slots: int
    warnings: dict[str, int]  # In how many slots each was given.
    measured: MeasuredTotals | None
    floor: Floor | None = None  # Its delays are means over the slots; the rest is what the worst slot needs.
    controller_slots: int = 0
    missed_target_slots: int | None = None  # None if no slot had a target.
    site_link_changes: int = 0


def summarise(records: Iterable[SlotRecord]) -> Summary:
    counts: Counter[str] = Counter()
    warnings: Counter[str] = Counter()
    totals: dict[str, float] = {}
    wire = _Wire()
    solve_ms, floor = 0.0, Floor(0.0, 0.0, 0, False)
    recorded: Counter[str] = Counter()  # A run that an earlier version began lacks some figures.
    for record in records:
        counts.update(
            slots=1,
            migrations=record.migrations,
            reassignments=record.reassignments,
            overloaded=bool(record.overloaded),
            controllers=len(record.controllers),
            site_link_changes=record.site_link_changes,
            with_target=record.target_ms is not None,
            missed=record.missed_target,
            unavoidable=record.overload_unavoidable,
        )
        warnings.update(record.warnings)
        solve_ms += record.solve_ms
        costs = {name: cost for name, cost in asdict(record.costs).items() if cost is not None}
        totals |= {name: totals.get(name, 0.0) + cost for name, cost in costs.items()}
        recorded.update(costs.keys())
        if record.floor:
            floor = _with_slot(floor, record.floor, counts["slots"])
            recorded["floor"] += 1
        wire.add(record)
    slots = counts["slots"]
    for name in (name for name in totals if recorded[name] < slots):
        lack = f"an earlier version did not record {name}, so its mean and total cover only the others"
        warnings = Counter({lack: slots - recorded[name]}) + warnings
    return Summary(
        slots=slots,
        mean_solve_ms=solve_ms / max(slots, 1),
        mean_costs={name: total / recorded[name] for name, total in totals.items()},
        total_costs=totals,
        migrations=counts["migrations"],
        reassignments=counts["reassignments"],
        overloaded_slots=int(counts["overloaded"]),
        unavoidably_overloaded_slots=int(counts["unavoidable"]),
        warnings=dict(warnings),
        measured=wire.totals(),
        floor=floor if slots and recorded["floor"] == slots else None,
        site_link_changes=counts["site_link_changes"],
        controller_slots=counts["controllers"],
        missed_target_slots=int(counts["missed"]) if counts["with_target"] else None,
    )


def predicted_label(control: ControlSettings) -> str:
    """Whose figure `predicted` is, to tell it from `expected`."""
    return "paper's model" if control.queue_model == "paper" else f"{control.queue_model} model"


class _Wire:
    """Adds up emulated slots."""

    _COUNTS = ("sent", "answered", "lost", "duplicated", "app_errors")
    _FLOWS = ("flows_sampled", "flows_arrived", "further_packet_ins")

    def __init__(self) -> None:
        self._counts: dict[str, int] = {}
        self._lost: Counter[str] = Counter()
        self._dropped: Counter[str] = Counter()
        self._sums_ms: dict[str, float] = {}

    def add(self, record: SlotRecord) -> None:
        if (seen := record.measured) is None:
            return
        for name in (*self._COUNTS, *self._FLOWS):
            self._counts[name] = self._counts.get(name, 0) + getattr(seen, name)
        self._lost.update(seen.lost_by_cause)
        self._dropped.update(seen.dropped)
        for name in ("response_ms", "queue_ms", "service_ms"):
            self._sum(name, getattr(getattr(seen, name), "mean", None), seen.answered)
        for model in ("predicted", "expected", "expected_low", "expected_high"):
            for name in ("response_ms", "queue_ms"):
                self._sum(f"{model}_{name}", getattr(getattr(record, model), name, None), seen.answered)
        self._sum("flow_setup_ms", getattr(seen.flow_setup_ms, "mean", None), seen.flows_arrived)

    def totals(self) -> MeasuredTotals | None:
        if not self._counts:
            return None
        values: dict[str, Any] = {"lost_by_cause": dict(self._lost), "dropped": dict(self._dropped)}
        for name, sum_ms in self._sums_ms.items():
            count = self._counts["flows_arrived" if name == "flow_setup_ms" else "answered"]
            values[name] = sum_ms / count if count and math.isfinite(sum_ms) else None
        values.update(self._counts)
        return MeasuredTotals(**values)

    def _sum(self, name: str, mean_ms: float | None, count: int) -> None:
        sum_ms = 0.0 if not count else math.nan if mean_ms is None else mean_ms * count
        self._sums_ms[name] = self._sums_ms.get(name, 0.0) + sum_ms


def _with_slot(run: Floor, slot: Floor, slots: int) -> Floor:
    return Floor(
        run.response_ms + (slot.response_ms - run.response_ms) / slots,
        run.wait_ms + (slot.wait_ms - run.wait_ms) / slots,
        max(run.controllers, slot.controllers),
        run.needs_sharing or slot.needs_sharing,
    )


def overload_remedy(summary: Summary, control: ControlSettings) -> str:
    """The settings that would help a run with overloaded slots, as a clause to append; or nothing."""
    floor, settings = summary.floor, []
    if floor and floor.needs_sharing:
        settings.append("control.share_switches=true")
    if floor and floor.controllers > control.bounds[1]:
        key = "max_controllers" if control.controllers == "auto" else "controllers"
        settings.append(f"control.{key}={floor.controllers} or more")
    if control.queue_model == "paper":  # It lets a solver overload a controller for nothing.
        settings.append("control.queue_model=steady")
    return f"; with the solver anneal, it would help to set {', '.join(settings)}" if settings else ""
