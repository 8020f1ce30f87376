"""How the measured table of `compare --emulate` is printed."""

from collections.abc import Sequence

from leoctl._experiment_steps import Setup
from leoctl._experiments import Experiment, emulated
from leoctl.cli.display import show, show_json, show_table
from mgmt_plane.experiments.emulated import TIMES, Comparison


def compare_emulated(setup: Setup, solvers: Sequence[str] | None) -> None:
    show_measured(emulated(setup, solvers), setup.as_json)


def show_measured(experiment: Experiment, as_json: bool) -> None:
    results, comparisons = experiment.results, experiment.measured
    if as_json:
        summaries, rows = [result.summary_row() for result in results], [one.row() for one in comparisons]
        show_json({"out": str(experiment.path), "variants": summaries, "measured": rows})
        return
    scenario = results[0].variant.jobs[0].scenario
    show(f"{scenario.name}: means in ms, as predicted / measured; the quickest measured response first")
    show_table(["", *TIMES.values(), "lost"], map(_cells, comparisons))
    show(f"Tables, figures and runs are in {experiment.path}")


def _cells(one: Comparison) -> list[object]:
    times = (" / ".join(f"{ms:,.1f}" for ms in means) if means else "-" for means in one.times_ms.values())
    return [one.label, *times, one.counts["lost"] + one.counts["flows_lost"]]
