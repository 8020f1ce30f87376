"""Draws results. Every figure is written as PNG and PDF, with its numbers beside it as CSV."""

import io
import logging
import math
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter
from scipy.ndimage import uniform_filter1d

from mgmt_plane.arrays import Floats
from mgmt_plane.experiments.aggregates import Result
from mgmt_plane.experiments.fonts import add_fonts
from mgmt_plane.experiments.output import Output, Row
from mgmt_plane.scenario.terms import COST_LABELS

log = logging.getLogger("leoctl")

PANELS = {cost: label.lower() for cost, label in COST_LABELS.items()}
COLUMNS = math.ceil(len(PANELS) / 2)
# Okabe and Ito's colours, which stay apart for the colour-blind.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#000000", "#56B4E9", "#999999")
MOST_CURVES, MOST_ROWS = len(COLOURS), 60
POINTS_PER_CURVE = 48  # A longer series is drawn as a moving mean.
LOG_FROM_RATIO = 50
STYLE: Any = {
    "text.parse_math": False,  # A label may hold a user's $.
    "text.usetex": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "lines.linewidth": 1.3,
    "axes.prop_cycle": f"cycler(color={COLOURS})",
}


@contextmanager
def figure(
    output: Output,
    name: str,
    title: str,
    rows: Iterable[Row],
    shape: tuple[int, int],
    height: float,
    **shared: Any,
) -> Iterator[list[Axes]]:
    with mpl.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        drawing = Figure(figsize=(11, height), layout="constrained")
        drawing.suptitle(printable(title, 140))
        yield list(drawing.subplots(*shape, squeeze=False, **shared).flat)
        if boxes := add_fonts(drawing):
            log.warning("%s.png shows %s as boxes, since no installed font has them", name, boxes[:40])
        for suffix in ("png", "pdf"):
            image = io.BytesIO()
            drawing.savefig(image, format=suffix, dpi=110)
            drawing.set_layout_engine(None)  # Laying it out again would take as long as drawing it.
            output.write(f"{name}.{suffix}", image.getvalue())
    output.write_csv(f"{name}.csv", rows)


@contextmanager
def _cost_panels(
    output: Output, name: str, title: str, rows: Iterable[Row], height: float, **shared: Any
) -> Iterator[list[Axes]]:
    with figure(output, name, title, rows, (2, COLUMNS), height, **shared) as panels:
        for spare in panels[len(PANELS) :]:
            spare.remove()
        yield panels[: len(PANELS)]


def draw_series(output: Output, name: str, title: str, results: Sequence[Result]) -> None:
    window = max(1, min(len(result.hours) for result in results) // POINTS_PER_CURVE)
    means = [{key: values.mean(axis=0) for key, values in result.values.items()} for result in results]
    rows = (
        {"label": result.label, "slot": slot} | {key: float(series[key][slot]) for key in PANELS}
        for result, series in zip(results, means, strict=True)
        for slot in range(len(result.hours))
    )
    title += ": predicted cost per slot" + (f", as a moving mean of {window} slots" if window > 1 else "")
    with _cost_panels(output, name, title, rows, 6.2) as panels:
        for axes, (key, label) in zip(panels, PANELS.items(), strict=True):
            curves = [uniform_filter1d(series[key], window, mode="reflect") for series in means]
            for result, curve in zip(results, curves, strict=True):
                axes.plot(result.hours, curve, marker="o" if len(curve) == 1 else "")
            axes.set_ylabel(label)
            scale(axes, "y", curves)
        for axes in panels[-COLUMNS:]:
            axes.set_xlabel("hours from the start")
        _legend(panels[0], results)


def draw_cdfs(output: Output, name: str, title: str, results: Sequence[Result]) -> None:
    shares = np.linspace(0, 1, 201)
    found = [
        {key: np.quantile(result.values[key], shares, method="inverted_cdf") for key in PANELS}
        for result in results
    ]
    rows = (
        {"label": result.label, "share_of_slots": float(share)}
        | {key: float(costs[key][at]) for key in PANELS}
        for result, costs in zip(results, found, strict=True)
        for at, share in enumerate(shares)
    )
    title += ": predicted cost per slot, cumulative"
    with _cost_panels(output, name, title, rows, 6.2, sharey=True) as panels:
        for axes, (key, label) in zip(panels, PANELS.items(), strict=True):
            for costs in found:
                axes.plot(costs[key], shares, drawstyle="steps-pre")
            axes.set_xlabel(label)
            scale(axes, "x", [costs[key] for costs in found])
        for axes in panels[::COLUMNS]:
            axes.set_ylabel("share of slots")
        _legend(panels[0], results)


def draw_summary(output: Output, name: str, title: str, results: Sequence[Result]) -> None:
    rows, seeds = [result.summary_row() for result in results], len(results[0].folders)
    if len(results) > MOST_ROWS:
        output.write_csv(f"{name}.csv", rows)
        return
    title += ": predicted mean cost per slot" + (f"; bars span {seeds} seeds" if seeds > 1 else "")
    labels = [printable(result.label, 34) for result in results]
    height = 2 + 0.42 * len(results) * max(1, 0.75 * max(label.count("\n") + 1 for label in labels))
    with _cost_panels(output, name, title, rows, height, sharey=True) as panels:
        for axes, (key, label) in zip(panels, PANELS.items(), strict=True):
            for place, result in enumerate(results):
                means = result.means(key)
                axes.plot([means.min(), means.max()], [place, place], color=COLOURS[0], marker="|")
                axes.plot(means.mean(), place, "o", color=COLOURS[0], markersize=4)
            axes.set_xlabel(label)
            scale(axes, "x", [result.means(key) for result in results])
        panels[0].set_yticks(range(len(results)), labels)
        panels[0].set_ylim(len(results) - 0.5, -0.5)


def scale(axes: Axes, direction: str, curves: Sequence[Floats]) -> None:
    """Logarithmic where an overloaded controller would flatten every other curve."""
    values = np.concatenate(curves)
    axis = axes.xaxis if direction == "x" else axes.yaxis
    if values.min() > 0 and values.max() > LOG_FROM_RATIO * min(map(np.median, curves)):
        axes.set(**{f"{direction}scale": "log"})
        axis.set_minor_formatter(NullFormatter())
    elif direction == "x":
        axes.locator_params(axis="x", nbins=5)
    axis.set_major_formatter(FuncFormatter(lambda value, _: _short(value)))


def _short(value: float) -> str:
    for size, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if abs(value) >= size:
            return f"{value / size:g}{suffix}"
    return f"{value:g}"


def _legend(axes: Axes, results: Sequence[Result]) -> None:
    labels = [printable(result.label, 50) for result in results]
    columns = max(
        1, min(len(labels), 130 // (8 + max(len(line) for label in labels for line in label.split("\n"))))
    )
    axes.figure.legend(list(axes.lines), labels, loc="outside lower center", ncols=columns, frameon=False)


def printable(text: str, width: int) -> str:
    return textwrap.fill(
        "".join(letter if letter.isprintable() else "?" for letter in text), width, max_lines=3
    )
