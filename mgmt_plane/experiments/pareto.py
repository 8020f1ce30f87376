"""The variants of a sweep that no other beats in both of two results."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mgmt_plane.errors import InputError
from mgmt_plane.experiments.aggregates import MEASURES, Result
from mgmt_plane.experiments.figures import COLOURS, PANELS, figure, printable, scale
from mgmt_plane.experiments.output import Output

DEFAULT_PAIR = ("response_ms", "migrations")
MORE_IS_BETTER = ("offered", "served")
MOST_LABELS = 20


def checked_pair(names: Sequence[str]) -> tuple[str, str]:
    if len(names) != 2 or names[0] == names[1] or not set(names) <= MEASURES.keys():
        raise InputError(
            f"--pareto {','.join(names):.80}: name two different results of {', '.join(MEASURES)}"
        )
    return names[0], names[1]


def marked(results: Sequence[Result], pair: tuple[str, str]) -> list[Result]:
    """Variants that tie in both are all on the front, or none is."""
    signs = [-1 if name in MORE_IS_BETTER else 1 for name in pair]
    points = np.array([[result.mean(name) for name in pair] for result in results]) * signs
    beaten = [((points <= point).all(axis=1) & (points < point).any(axis=1)).any() for point in points]
    return [replace(result, on_front=not lost) for result, lost in zip(results, beaten, strict=True)]


def draw_front(output: Output, title: str, results: Sequence[Result], pair: tuple[str, str]) -> None:
    across, up = pair
    rows = [
        {"label": one.label, across: one.mean(across), up: one.mean(up), "pareto": one.on_front}
        for one in results
    ]
    points = np.array([[one.mean(across), one.mean(up)] for one in results])
    front = [at for at in np.argsort(points[:, 0]).tolist() if results[at].on_front]
    with figure(output, "pareto", f"{title}: the Pareto front, of means per slot", rows, (1, 1), 6) as (
        axes,
    ):
        axes.plot(*points.T, "o", color=COLOURS[-1], markerfacecolor="white", label="beaten in both")
        axes.plot(*points[front].T, "o--", color=COLOURS[0], label="on the front")
        for at in range(len(results)) if len(results) <= MOST_LABELS else front[:MOST_LABELS]:
            words = printable(results[at].label, 34)
            axes.annotate(words, tuple(points[at]), (5, 5), textcoords="offset points", fontsize=7)
        axes.set(xlabel=PANELS.get(across, across), ylabel=PANELS.get(up, up))
        scale(axes, "x", list(points[:, :1]))
        scale(axes, "y", list(points[:, 1:]))
        axes.margins(0.15)
        axes.legend(frameon=False)
