"""How a run's slots and its summary are printed."""

from dataclasses import asdict
from pathlib import Path

from leoctl.cli.display import counted, show, show_json, show_table, warn
from mgmt_plane.results.reading import open_run
from mgmt_plane.results.records import SlotRecord
from mgmt_plane.results.summary import Summary, overload_remedy, summarise
from mgmt_plane.scenario.placement import ControlSettings

SLOT_HEADER = (
    "           response, ms         queuing, ms\n"
    " slot  predicted  measured  predicted  measured  migrations  reassignments     sent  lost  duplicated"
)
MOST_WARNINGS = 8


def slot_line(record: SlotRecord) -> str:
    seen, model = record.measured, record.predicted
    assert seen is not None
    response, queue = (
        f"{spread.mean:.1f}" if spread else "-" for spread in (seen.response_ms, seen.queue_ms)
    )
    return (
        f"{record.slot:5} {model.response_ms:10.1f} {response:>9} {model.queue_ms:10.1f} {queue:>9} "
        f"{record.migrations:11} {record.reassignments:14} {seen.sent:8} {seen.lost:5} {seen.duplicated:11}"
    )


def show_outcome(path: Path, as_json: bool) -> None:
    run = open_run(path)
    summary = summarise(run.slots())
    _warn_about(summary, run.scenario.control)
    if as_json:
        about = {"out": str(path), "scenario": run.scenario.name, "solver": run.solver, "seed": run.seed}
        show_json(about | asdict(summary))
        return
    show(
        f"{run.scenario.name}: {counted(summary.slots, 'slot')}, solver {run.solver} "
        f"at {summary.mean_solve_ms:.1f} ms a slot, "
        f"{counted(summary.migrations, 'migration')}, {counted(summary.reassignments, 'reassignment')}"
    )
    if seen := summary.measured:
        show(
            f"{seen.sent} requests: {seen.answered} answered, {seen.lost} lost, {seen.duplicated} duplicated"
        )
        if seen.answered:
            rows = [
                ("response", f"{seen.predicted_response_ms:.1f}", f"{seen.response_ms:.1f}"),
                ("queuing", f"{seen.predicted_queue_ms:.1f}", f"{seen.queue_ms:.1f}"),
            ]
            show_table(["mean, ms", "predicted", "measured"], rows)
    else:
        totals = summary.total_costs
        costs = [(name, f"{mean:,.2f}", f"{totals[name]:,.0f}") for name, mean in summary.mean_costs.items()]
        costs.sort(key=lambda row: row[0] == "objective")
        show_table(["predicted cost", "mean", "total"], costs)
        if floor := summary.floor:
            show(f"No decision could bring the predicted mean response below {floor.response_ms:,.1f} ms.")
            if floor.wait_ms and run.scenario.control.queue_model == "paper":
                show(f"The paper's queue leaves out a mean wait of at least {floor.wait_ms:,.1f} ms.")
    show(f"The run is in {path}")


def _warn_about(summary: Summary, control: ControlSettings) -> None:
    for text, slots in list(summary.warnings.items())[:MOST_WARNINGS]:
        warn(f"in {slots} of {summary.slots} slots, {text}")
    if len(summary.warnings) > MOST_WARNINGS:
        warn(f"slots.jsonl has {len(summary.warnings) - MOST_WARNINGS} more warnings")
    if summary.overloaded_slots:
        warn(
            f"in {summary.overloaded_slots} of {summary.slots} slots a controller gets more requests "
            f"than it can serve; in {summary.unavoidably_overloaded_slots} of them "
            f"no decision could avoid that{overload_remedy(summary, control)}"
        )
