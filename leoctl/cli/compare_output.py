"""How the measured table of `compare --emulate` is printed."""

from collections.abc import Sequence

from leoctl._experiment_steps import Setup
from leoctl._experiments import Experiment, emulated
from leoctl.cli.display import show, show_json, show_table
from mgmt_plane.experiments.emulated import TIMES, Comparison
from mgmt_plane.results.summary import predicted_label


def compare_emulated(setup: Setup, solvers: Sequence[str] | None) -> None:
    show_measured(emulated(setup, solvers), setup.as_json)


def show_measured(experiment: Experiment, as_json: bool) -> None:
    results, comparisons = experiment.results, experiment.measured
    if as_json:
        summaries, rows = [result.summary_row() for result in results], [one.row() for one in comparisons]
        show_json({"out": str(experiment.path), "variants": summaries, "measured": rows})
        return
    scenario = results[0].variant.jobs[0].scenario
    show(f"{scenario.name}: means in ms; the quickest measured response first")
    words = f"predicted ({predicted_label(scenario.control)})"
    show_table(["", "", *TIMES.values(), "lost"], (row for one in comparisons for row in _rows(one, words)))
    show(f"Tables, figures and runs are in {experiment.path}")


def _rows(one: Comparison, predicted_words: str) -> list[list[object]]:
    predicted, measured = zip(*(means or (None, None) for means in one.times_ms.values()), strict=True)
    return [
        [one.label, "measured", *map(_cell, measured), one.counts["lost"] + one.counts["flows_lost"]],
        ["", "expected", *map(_cell, map(one.expected_ms.get, TIMES))],
        ["", predicted_words, *map(_cell, predicted)],
    ]


def _cell(ms: float | None) -> str:
    return "-" if ms is None else f"{ms:,.1f}"
