"""What a report says, section by section."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from mgmt_plane import __version__
from mgmt_plane.placement.solvers import BUILT_IN
from mgmt_plane.results.report import charts
from mgmt_plane.results.report.drawing import data_url, house_style
from mgmt_plane.results.report.gather import MOST_REQUESTS, Gathered, Variant
from mgmt_plane.results.report.markup import Markup, document, picture, table, tag
from mgmt_plane.results.report.world import read_land, world_map
from mgmt_plane.scenario.terms import COST_LABELS

MOST_MAPS = 6
MOST_WARNINGS = 12  # Of one variant.
MOST_HAPPENINGS = 200


def report_html(gathered: Gathered, imagery: Path) -> str:
    """`imagery` is the folder of Natural Earth's tiles. It need not exist."""
    variants = gathered.variants
    title = ", ".join(dict.fromkeys(variant.settings["name"] for variant in variants))
    with house_style():
        body = [
            tag("h1", title),
            tag("p", _lead(variants)),
            *_results(variants),
            *_warnings(gathered),
            *_maps(variants, imagery),
            *_over_time(variants),
            *_distributions(variants),
            *_agreement(variants),
            *_happenings(variants),
            *_settings(gathered),
            tag("footer", f"Written by leoctl {__version__}."),
        ]
    return document(f"{title} · leoctl report", body)


def _lead(variants: Sequence[Variant]) -> str:
    first, runs = variants[0], sum(len(variant.timelines) for variant in variants)
    subject = f"{runs} runs of {len(variants)} variants"
    if len(variants) == 1:
        subject = f"{first.constellation.satellites:,} satellites, solver {first.settings['solver']}"
    if not any(variant.summary.measured for variant in variants):
        return f"{subject}. Every figure is predicted by the model; nothing was measured."
    return (
        f"{subject}. Predicted figures come from the model. Measured ones come from timestamps on packets "
        "in the emulation, in model time."
    )


def _results(variants: Sequence[Variant]) -> Iterator[Markup]:
    yield tag("h2", "Results")
    yield tag("p", "Predicted costs, as means over slots. The objective is the weighted sum.", css="note")
    yield table(
        ["", "Runs", "Slots", *COST_LABELS.values(), "Migrations a slot", "Solving, ms"],
        (
            [
                variant.label,
                str(len(variant.timelines)),
                f"{variant.summary.slots:,}",
                *(_number(variant.summary.mean_costs.get(cost)) for cost in COST_LABELS),
                _number(variant.summary.migrations / variant.summary.slots),
                _number(variant.summary.mean_solve_ms),
            ]
            for variant in variants
        ),
    )
    rows = [
        [
            variant.label,
            *(f"{count:,}" for count in (seen.sent, seen.lost, seen.duplicated)),
            *map(
                _number,
                (seen.predicted_response_ms, seen.response_ms, seen.predicted_queue_ms, seen.queue_ms),
            ),
        ]
        for variant in variants
        if (seen := variant.summary.measured)
    ]
    if rows:
        delays = [
            f"{title} {kind}, ms"
            for title in charts.DELAY_TITLES.values()
            for kind in ("predicted", "measured")
        ]
        yield tag("p", "The emulation's requests. Delays are means over the answered ones.", css="note")
        yield table(["", "Sent", "Lost", "Duplicated", *delays], rows)


def _warnings(gathered: Gathered) -> Iterator[Markup]:
    lines = [f"{path.name} has no finished slot, and is left out." for path in gathered.empty]
    for variant in gathered.variants:
        lines += [f"{variant.label}: {text}." for text in _cautions(variant)]
    yield tag("h2", "Warnings")
    yield tag("ul", *(tag("li", line) for line in lines), css="warnings") if lines else tag("p", "None.")


def _cautions(variant: Variant) -> Iterator[str]:
    summary, planned = variant.summary, variant.constellation.scenario.time.slots
    yield from variant.constellation.warnings
    for timeline in variant.timelines:
        if len(timeline.entries) < planned:
            yield f"seed {timeline.run.seed} ran {len(timeline.entries):,} of its {planned:,} slots"
    if (seen := summary.measured) and (seen.lost or seen.duplicated):
        yield f"{seen.lost:,} requests were lost and {seen.duplicated:,} duplicated"
    if summary.overloaded_slots:
        share, hopeless = (
            f"{summary.overloaded_slots:,} of {summary.slots:,}",
            summary.unavoidably_overloaded_slots,
        )
        excuse = f"; in {hopeless:,} of them no decision could avoid it" if hopeless else ""
        yield f"in {share} slots a controller is predicted to be overloaded{excuse}"
    ranked = sorted(summary.warnings.items(), key=lambda pair: -pair[1])
    yield from (f"in {slots:,} of {summary.slots:,} slots, {text}" for text, slots in ranked[:MOST_WARNINGS])
    if len(ranked) > MOST_WARNINGS:
        yield f"slots.jsonl has {len(ranked) - MOST_WARNINGS:,} more warnings"


def _maps(variants: Sequence[Variant], imagery: Path) -> Iterator[Markup]:
    land = read_land(imagery)
    ground = "Grey shows where the users are." if land is None else "Land is from Natural Earth."
    yield tag("h2", "Placement and assignment")
    for variant in variants[:MOST_MAPS]:
        timeline = variant.timelines[0]
        demand = [entry.numbers["predicted_requests"] or 0 for entry in timeline.entries]
        record = timeline.record(demand.index(max(demand)))
        yield _picture(
            world_map(record, timeline.entries[record.slot].styles, variant.constellation, land),
            f"Map of {variant.label}",
            f"The busiest slot, {record.slot}, at {record.time:%Y-%m-%d %H:%M} UTC, "
            f"with seed {timeline.run.seed}. "
            f"Each domain has a colour and a shape, controllers are ringed, and failures are red. {ground}",
        )
    if len(variants) > MOST_MAPS:
        yield tag("p", f"Maps are drawn for the first {MOST_MAPS} variants.", css="note")


def _over_time(variants: Sequence[Variant]) -> Iterator[Markup]:
    stride = charts.slots_per_point(variants)
    how = f"Each point is the mean of {stride} slots." if stride > 1 else "Each point is a slot."
    how += " Seeds are averaged." if any(len(variant.timelines) > 1 for variant in variants) else ""
    both = any(variant.summary.measured for variant in variants)
    yield tag("h2", "Over time")
    name = "Predicted and measured delays" if both else "Predicted delays"
    yield _picture(charts.delays_over_time(variants), name, how)
    yield _picture(charts.costs_over_time(variants), "Predicted costs", f"{how} The terms are unweighted.")


def _distributions(variants: Sequence[Variant]) -> Iterator[Markup]:
    both = any(variant.summary.measured for variant in variants)
    yield tag("h2", "Distributions")
    yield _picture(
        charts.slot_cdfs(variants), "CDFs over slots", "Every slot counts once." if both else "All predicted."
    )
    if count := sum(len(variant.requests_ms) for variant in variants):
        how = f"{count:,} answered requests. A run with over {MOST_REQUESTS:,} is sampled at even steps."
        yield _picture(charts.request_cdfs(variants), "CDFs over requests", how)


def _agreement(variants: Sequence[Variant]) -> Iterator[Markup]:
    if any((seen := variant.summary.measured) and seen.answered for variant in variants):
        how = (
            "Above the dotted line the network was slower than the model says. A load scale s below 1 "
            "lengthens service and random queuing by 1/s, which the prediction leaves out."
        )
        yield tag("h2", "Predicted against measured")
        yield _picture(charts.predicted_against_measured(variants), "Model and emulation", how)


def _happenings(variants: Sequence[Variant]) -> Iterator[Markup]:
    rows = [
        [f"{variant.label}, seed {timeline.run.seed}", str(one.slot), one.text]
        for variant in variants
        for timeline in variant.timelines
        for one in sorted(timeline.happenings, key=lambda one: one.slot)
        if one.kind != "migration"
    ]
    if rows:
        yield tag("h2", "Failures and operator actions")
        yield table(["Run", "Slot", "Event"], rows[:MOST_HAPPENINGS], css="words")
    if len(rows) > MOST_HAPPENINGS:
        yield tag("p", f"The first {MOST_HAPPENINGS} of {len(rows):,}.", css="note")


def _settings(gathered: Gathered) -> Iterator[Markup]:
    variants, varied = gathered.variants, gathered.varied
    yield tag("h2", "Settings")
    if varied:
        rows = ([one.label, *(one.settings.get(name, "unset") for name in varied)] for one in variants)
        yield table(["What differs", *varied], rows, css="words")
    sections: dict[str, list[str]] = {}
    for name, value in variants[0].settings.items():
        section, _, key = name.rpartition(".")
        if name not in varied:
            sections.setdefault(section or "run", []).append(f"{key} = {value}")
    shared = (
        [name, ", ".join(sections[name])] for name in sorted(sections, key=lambda name: name in BUILT_IN)
    )
    yield table(["Section", "Shared settings" if varied else "Settings"], shared, css="words")
    runs = (
        [
            run.path.resolve().name,
            str(run.seed),
            *(_facts(run.head.get(key)) for key in ("created", "host", "versions")),
        ]
        for run in (timeline.run for variant in variants for timeline in variant.timelines)
    )
    provenance = table(["Folder", "Seed", "Created", "Host", "Versions"], runs, css="words")
    yield tag("details", tag("summary", "Runs, hosts and versions"), provenance)


def _facts(value: object) -> str:
    return (
        ", ".join(f"{key} {item}" for key, item in value.items()) if isinstance(value, dict) else str(value)
    )


def _picture(figure: Figure, name: str, caption: str) -> Markup:
    return picture(data_url(figure), name, caption)


def _number(value: float | None) -> str:
    if value is None:
        return "–"
    return f"{value:,.0f}" if value >= 1000 else f"{value:.1f}" if value >= 10 else f"{value:.2f}"
