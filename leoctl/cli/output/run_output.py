"""How a run's slots and its summary are printed."""

from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

from leoctl.cli.output.display import by_cause, counted, say, show, show_json, show_table, warn
from mgmt_plane.formats.delays import in_ms
from mgmt_plane.results.intervals import half_width
from mgmt_plane.results.reading import open_run
from mgmt_plane.results.records import Measured, SlotRecord
from mgmt_plane.results.summary import (
    MeasuredTotals,
    Summary,
    overload_remedy,
    predicted_label,
    summarise_runs,
)
from mgmt_plane.results.visuals.incident_table import TITLE, IncidentTable
from mgmt_plane.scenario.placement import ControlSettings

_COLUMNS = " slot" + f"{'predicted':>11}{'expected':>10}{'measured':>10}" * 2
SLOT_HEADER = (
    f"{'response, ms':>28}{'queuing, ms':>31}\n"
    f"{_COLUMNS}  migrations  reassignments     sent  lost  duplicated"
)
MAX_WARNINGS = 8


def slot_header(control: ControlSettings) -> str:
    return f"predicted: the {predicted_label(control)}; expected: ours, for what was played\n{SLOT_HEADER}"


def slot_line(record: SlotRecord) -> str:
    seen, delays = record.measured, ""
    assert seen is not None
    for name in ("response_ms", "queue_ms"):
        predicted, expected = (
            _ms(getattr(model, name, None)) for model in (record.predicted, record.expected)
        )
        delays += f" {predicted:>10} {expected:>9} {_ms(getattr(getattr(seen, name), 'mean', None)):>9}"
    missed = ["missed the target"] * record.missed_target
    notes = "; ".join([*_how_played(seen), *seen.marks, *_not_counted(record), *missed])
    return (
        f"{record.slot:5}{delays} "
        f"{record.migrations:11} {record.reassignments:14} {seen.sent:8} {seen.lost:5} {seen.duplicated:11}"
        f"  {notes}"
    ).rstrip()


def _how_played(seen: Measured) -> Iterator[str]:
    if seen.counted is not None and seen.response_ci_ms and not seen.spoiled:
        yield f"± {in_ms(half_width(seen.response_ci_ms))} ms"
    if seen.earlier_tries:
        yield f"try {len(seen.earlier_tries) + 1}"


def _not_counted(record: SlotRecord) -> Iterator[str]:
    if record.failed_share:
        yield f"{100 * record.unserved_share:.3g} % unserved"
    if record.measured and (dropped := sum(record.measured.dropped.values())):
        yield f"{counted(dropped, 'packet')} dropped"


def show_outcome(path: Path, as_json: bool) -> None:
    run = open_run(path)
    summary = summarise_runs([run])
    _warn_about(summary, run.scenario.control)
    notes = [summary.unserved_note] if summary.unserved_note else []
    if summary.measured:
        notes = list(summary.measured.notes(summary.slots, run.scenario.emulation.load_scale))
    incidents = IncidentTable.of([("", [run])])
    if as_json:
        for note in notes:
            say(f"{note[0].upper()}{note[1:]}.")
        about = {"out": str(path), "scenario": run.scenario.name, "solver": run.solver, "seed": run.seed}
        show_json(about | asdict(summary) | {"incidents": [asdict(one) for _, _, one in incidents.entries]})
        return
    show(
        f"{run.scenario.name}: {counted(summary.slots, 'slot')}, solver {run.solver} "
        f"at {summary.mean_solve_ms:.1f} ms a slot, "
        f"{counted(summary.migrations, 'migration')}, {counted(summary.reassignments, 'reassignment')}"
    )
    if summary.action_migrations or summary.action_reassignments:
        started = counted(summary.action_migrations, "migration")
        moved = counted(summary.action_reassignments, "reassignment")
        show(f"Those compare the slots' ends. Actions within slots made {started} and {moved}.")
    if seen := summary.measured:
        _show_measured(seen, run.scenario.control)
    else:
        totals = summary.total_costs
        costs = [(name, f"{mean:,.2f}", f"{totals[name]:,.0f}") for name, mean in summary.mean_costs.items()]
        costs.sort(key=lambda row: row[0] == "objective")
        show_table(["predicted cost", "mean", "total"], costs)
        if floor := summary.floor:
            show(f"No decision could bring the predicted mean response below {floor.response_ms:,.1f} ms.")
            if floor.wait_ms and run.scenario.control.queue_model == "paper":
                show(f"The paper's queue leaves out a mean wait of at least {floor.wait_ms:,.1f} ms.")
    if summary.unserved_share > summary.failed_share:
        show(f"{100 * summary.unserved_share:.3g} % of the demand had no working satellite above it.")
    for note in notes:
        show(f"{note[0].upper()}{note[1:]}.")
    show_incidents(incidents)
    if run.scenario.site_count:
        show(f"Control paths changed their link to a site {counted(summary.site_link_changes, 'time')}.")
    if (missed := summary.missed_target_slots) is not None:
        used, kind = summary.controller_slots, "measured" if seen else "predicted"
        show(f"{used:,} controller-slots, or {used / summary.slots:.1f} controllers on average.")
        show(f"The {kind} response missed the target in {counted(missed, 'slot')}.")
    if seen and run.scenario.measurements:
        show("The pings and transfers are in ping-iperf3.csv, and `leoctl report` draws them.")
    show(f"The run is in {path}")


def show_incidents(table: IncidentTable) -> None:
    if table:
        show(TITLE)
        show_table(table.header, table.cells())
        for note in table.notes():
            show(note)


def _show_measured(seen: MeasuredTotals, control: ControlSettings) -> None:
    show(f"{seen.sent} requests: {seen.answered} answered, {seen.lost} lost, {seen.duplicated} duplicated")
    for label, counts in (("lost requests", seen.lost_by_cause), ("dropped packets", seen.dropped)):
        if counts:
            show(f"{label} by cause: {by_cause(counts)}")
    if seen.app_errors:
        show(f"{counted(seen.app_errors, 'exception')} in the applications")
    if seen.flows_sampled:
        show(
            f"{seen.flows_arrived} of {counted(seen.flows_sampled, 'sampled flow')} arrived, "
            f"and raised {counted(seen.further_packet_ins, 'further Packet-In')}"
        )
    rows = [
        ("response", seen.predicted_response_ms, seen.expected_response_ms, seen.response_ms),
        ("queuing", seen.predicted_queue_ms, seen.expected_queue_ms, seen.queue_ms),
        ("service", None, None, seen.service_ms),
        ("flow set-up", None, None, seen.flow_setup_ms),
    ]
    intervals = {"response": seen.response_ci_ms, "queuing": seen.queue_ci_ms}

    def interval(name: str) -> str:
        if name in intervals and seen.whole_slot_response_ms is not None:
            return "or more"
        return " to ".join(map(in_ms, intervals.get(name) or ()))

    if seen.response_ms is not None:
        show_table(
            ["mean, ms", f"predicted ({predicted_label(control)})", "expected", "measured", "95 % interval"],
            [
                (name, *map(_ms, means_ms), interval(name))
                for name, *means_ms in rows
                if means_ms[-1] is not None
            ],
        )
    if seen.expected_low_response_ms is not None:
        ends_ms = _ms(seen.expected_low_response_ms), _ms(seen.expected_high_response_ms)
        show(f"The calibration's uncertainty puts the expected response between {' and '.join(ends_ms)} ms.")


def _ms(value: float | None) -> str:
    return in_ms(value).replace(",", "")


def _warn_about(summary: Summary, control: ControlSettings) -> None:
    for text, slots in list(summary.warnings.items())[:MAX_WARNINGS]:
        warn(f"in {slots} of {summary.slots} slots, {text}")
    if len(summary.warnings) > MAX_WARNINGS:
        warn(f"slots.jsonl has {len(summary.warnings) - MAX_WARNINGS} more warnings")
    if summary.overloaded_slots:
        warn(
            f"in {summary.overloaded_slots} of {summary.slots} slots a controller gets more requests "
            f"than it can serve; in {summary.unavoidably_overloaded_slots} of them "
            f"no decision could avoid that{overload_remedy(summary, control)}"
        )
