"""A whole run in a few numbers."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, dataclass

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


def summarise(records: Iterable[SlotRecord]) -> Summary:
    counts: Counter[str] = Counter()
    warnings: Counter[str] = Counter()
    totals: dict[str, float] = {}
    delays_ms = [0.0] * 4
    solve_ms, floor = 0.0, Floor(0.0, 0.0, 0, False)
    recorded: Counter[str] = Counter()  # A run that an earlier version began lacks some figures.
    for record in records:
        counts.update(
            slots=1,
            migrations=record.migrations,
            reassignments=record.reassignments,
            overloaded=bool(record.overloaded),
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
        if seen := record.measured:
            counts.update(
                emulated=1, sent=seen.sent, answered=seen.answered, lost=seen.lost, twice=seen.duplicated
            )
            if seen.response_ms and seen.queue_ms:
                model = record.predicted
                means_ms = seen.response_ms.mean, seen.queue_ms.mean, model.response_ms, model.queue_ms
                delays_ms = [
                    total + mean * seen.answered for total, mean in zip(delays_ms, means_ms, strict=True)
                ]
    slots, answered = counts["slots"], counts["answered"]
    means = [total / answered if answered else None for total in delays_ms]
    measured = MeasuredTotals(counts["sent"], answered, counts["lost"], counts["twice"], *means)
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
        measured=measured if counts["emulated"] else None,
        floor=floor if slots and recorded["floor"] == slots else None,
    )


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
