"""What `compare --emulate` adds to a comparison: short windows, emulated runs, and the measured table."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from emulation.comparison import emulate_job
from emulation.host import check
from leoctl.cli.display import counted, say, show, show_json, show_table, warn
from leoctl.cli.experiment_output import Setup, choose_variants, finished, write_predicted
from mgmt_plane.experiments.emulated import TIMES, Comparison, draw_measured, ranked
from mgmt_plane.experiments.jobs import Job
from mgmt_plane.experiments.runners import Local
from mgmt_plane.network.snapshot import Constellation
from mgmt_plane.results.measurement import HOST_BOUND
from mgmt_plane.results.records import SlotRecord
from mgmt_plane.scenario import load_scenario

DEFAULT_SLOTS, DEFAULT_WINDOW_S = 10, 5.0


def compare_emulated(setup: Setup, solvers: Sequence[str] | None) -> None:
    scenario = load_scenario(setup.source, setup.settings)
    defaults = [f"time.slots={min(scenario.time.slots, DEFAULT_SLOTS)}"]
    if scenario.emulation.window_seconds is None:  # Flows are timed between windows.
        defaults.append(f"emulation.window_seconds={min(DEFAULT_WINDOW_S, scenario.time.slot_seconds)}")
    setup = replace(setup, kind="emulate", overrides=[*defaults, *(setup.overrides or [])])
    host = check(scenario.emulation, Constellation(scenario).satellites, scenario.control.bounds[1])
    variants = choose_variants(setup, [], solvers)
    with finished(setup, variants, Local(1, partial(emulate_job, host, _say_slot))) as (batch, output):
        results = write_predicted(variants, batch, output)
        comparisons = ranked(results)
        draw_measured(output, "measured", scenario.name, comparisons)
    for one in comparisons:
        if slots := one.counts["host_bound_slots"]:
            warn(f"{one.label}, in {counted(slots, 'slot')}: {HOST_BOUND}")
    if setup.as_json:
        summaries, rows = [result.summary_row() for result in results], [one.row() for one in comparisons]
        show_json({"out": str(batch.path), "variants": summaries, "measured": rows})
        return
    show(f"{scenario.name}: means in ms, as predicted / measured; the quickest measured response first")
    show_table(["", *TIMES.values(), "lost"], map(_cells, comparisons))
    show(f"Tables, figures and runs are in {batch.path}")


def _say_slot(job: Job, record: SlotRecord) -> None:
    seen = record.measured
    response = f"{seen.response_ms.mean:.1f} ms" if seen and seen.response_ms else "none"
    say(f"{job.solver}, seed {job.seed}, slot {record.slot}: measured response {response}")


def _cells(one: Comparison) -> list[object]:
    times = (" / ".join(f"{ms:,.1f}" for ms in means) if means else "-" for means in one.times_ms.values())
    return [one.label, *times, one.counts["lost"] + one.counts["flows_lost"]]
