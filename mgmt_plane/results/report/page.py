"""The figures and rows of a report. Its words and their order are in templates/report.html."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from mgmt_plane import __version__
from mgmt_plane.formats.delays import in_ms
from mgmt_plane.placement.solvers import BUILT_IN
from mgmt_plane.results.comparing.sentence import percent
from mgmt_plane.results.comparing.tables import MainTable, measured_table, predicted_table
from mgmt_plane.results.comparing.verdict import Verdict, judge
from mgmt_plane.results.records import SlotRecord
from mgmt_plane.results.report import charts
from mgmt_plane.results.report.gather import MAX_REQUESTS, Gathered, RunGroup
from mgmt_plane.results.report.markup import TEMPLATES, render
from mgmt_plane.results.report.measurements import measurements_over_time
from mgmt_plane.results.report.world import draw_ground, read_land, world_map
from mgmt_plane.results.summary import overload_remedy
from mgmt_plane.results.visuals.drawing import embedded, house_style
from mgmt_plane.results.visuals.ground_path import GroundPath, Pair, chosen_pair, ground_path
from mgmt_plane.results.visuals.incident_table import IncidentTable
from mgmt_plane.scenario.terms import COST_LABELS

MAX_MAPS = 6
MAX_WARNINGS = 12  # Of one variant.
MAX_EVENTS = 200
FOREVER_SLOTS = 1_000_000  # What `--forever` plans for.


def report_html(
    gathered: Gathered, imagery: Path, between: Sequence[str] | None = None, calibrations: str = ""
) -> str:
    """`imagery` is the folder of Natural Earth's tiles. It need not exist.

    `between` names the two ground stations whose path the maps show. `calibrations` is a further section.
    """
    variants, land = gathered.variants, read_land(imagery)
    verdict = judge([variant.contender for variant in variants])

    def maps() -> Iterator[tuple[RunGroup, SlotRecord, Figure, str]]:
        for variant in variants[:MAX_MAPS]:
            timeline = variant.timelines[0]
            demand = [entry.numbers["predicted_requests"] or 0 for entry in timeline.entries]
            record = timeline.record(demand.index(max(demand)))
            styles = timeline.entries[record.slot].styles
            constellation = variant.constellation
            pair = chosen_pair(constellation, between)
            path = pair and ground_path(record, constellation, pair)
            figure = world_map(record, styles, constellation, land)
            draw_ground(figure, record, constellation, pair, path)
            yield variant, record, figure, _path_words(variant, pair, path) if pair and path else ""

    with house_style():
        return render(
            "report.html",
            title=", ".join(dict.fromkeys(variant.settings["name"] for variant in variants)),
            variants=variants,
            varied=gathered.varied,
            runs=[timeline.run for variant in variants for timeline in variant.timelines],
            verdict=verdict,
            main_tables=_main_tables(variants, verdict),
            costs=COST_LABELS
            | ({"response_ms": "Response term, ms"} if any(one.responses for one in variants) else {}),
            delays_ms=_delays_ms,
            warnings=[f"{path.name} has no finished slot, and is left out" for path in gathered.empty]
            + [*gathered.missing, *verdict.warnings]
            + [f"{variant.label}: {text}" for variant in variants for text in _warnings(variant)],
            incidents=IncidentTable.of((one.label * (len(variants) > 1), one.runs) for one in variants),
            maps=maps(),
            has_land=land is not None,
            charts=charts,
            measurements_over_time=measurements_over_time,
            events=_events(variants),
            shared=_shared_settings(gathered),
            most_maps=MAX_MAPS,
            most_events=MAX_EVENTS,
            most_requests=MAX_REQUESTS,
            calibrations=calibrations,
            version=__version__,
        )


def _main_tables(variants: Sequence[RunGroup], verdict: Verdict) -> Iterator[tuple[str, MainTable, str]]:
    """Each with its name, and the address of its LaTeX."""

    def latex(table: MainTable) -> str:
        return embedded(table.latex().encode(errors="replace"), "application/x-tex")

    if responses := {one.label: one.responses for one in variants if one.responses}:
        yield (
            "measured",
            measured_table(responses, verdict, each_run=True),
            latex(measured_table(responses, verdict)),
        )
    plans = [one.contender for one in variants if not one.responses]
    if plans and (len(variants) > 1 or len(plans[0].runs) > 1):
        table = predicted_table(plans, verdict)
        yield "predicted", table, latex(table)


def _path_words(variant: RunGroup, pair: Pair, path: GroundPath) -> str:
    ends = " to ".join(variant.constellation.ground.stations[at].name for at in pair)
    if path.predicted_rtt_ms is None:
        return f"There is no path from {ends} in this slot."
    way, took = ", ".join(map(str, path.satellites)), f"{path.predicted_rtt_ms:.1f} ms"
    return f"The thick line runs from {ends} over {way}, a predicted round trip of {took}."


def _delays_ms(variant: RunGroup) -> dict[str, list[float | None]]:
    """Response, queuing, service and flow set-up, by whose figures they are."""
    seen = variant.summary.measured
    assert seen is not None
    rows = {"measured": [seen.response_ms, seen.queue_ms, seen.service_ms, seen.flow_setup_ms]}
    if seen.whole_slot_response_ms is not None:
        rows = {"measured, a lower bound": rows["measured"]}
        rows["implied for whole slots"] = [seen.whole_slot_response_ms, None, None, None]
    if seen.expected_response_ms is not None:
        rows["expected"] = [seen.expected_response_ms, seen.expected_queue_ms, None, None]
    if seen.expected_low_response_ms is not None:
        rows["expected, at least"] = [seen.expected_low_response_ms, seen.expected_low_queue_ms, None, None]
        rows["expected, at most"] = [seen.expected_high_response_ms, seen.expected_high_queue_ms, None, None]
    rows[charts.predicted_words([variant])] = [
        seen.predicted_response_ms,
        seen.predicted_queue_ms,
        None,
        None,
    ]
    return rows


def _warnings(variant: RunGroup) -> Iterator[str]:
    summary, planned = variant.summary, variant.constellation.scenario.time.slots
    yield from variant.constellation.warnings
    yield from (variant.runs[0].head.get("calibration") or {}).get("warnings", ())
    for timeline in variant.timelines:
        if len(timeline.entries) < planned < FOREVER_SLOTS:
            yield f"seed {timeline.run.seed} ran {len(timeline.entries):,} of its {planned:,} slots"
    if (seen := summary.measured) and (seen.lost or seen.duplicated):
        causes = _by_cause(seen.lost_by_cause)
        yield f"{seen.lost:,} requests were lost{causes} and {seen.duplicated:,} duplicated"
    if seen and (dropped := sum(seen.dropped.values())):
        yield f"the emulation dropped {dropped:,} packets{_by_cause(seen.dropped)}"
    if variant.responses:
        yield from variant.responses.notes(summary.slots, variant.constellation.scenario.emulation.load_scale)
    elif summary.unserved_note:
        yield summary.unserved_note
    if seen and seen.app_errors:
        yield f"the applications raised {seen.app_errors:,} exceptions"
    if summary.overloaded_slots:
        share, hopeless = (
            f"{summary.overloaded_slots:,} of {summary.slots:,}",
            summary.unavoidably_overloaded_slots,
        )
        excuse = f"; in {hopeless:,} of them no decision could avoid it" if hopeless else ""
        remedy = overload_remedy(summary, variant.constellation.scenario.control)
        yield f"in {share} slots a controller is predicted to be overloaded{excuse}{remedy}"
    ranked = sorted(summary.warnings.items(), key=lambda pair: -pair[1])
    yield from (f"in {slots:,} of {summary.slots:,} slots, {text}" for text, slots in ranked[:MAX_WARNINGS])
    if len(ranked) > MAX_WARNINGS:
        yield f"slots.jsonl has {len(ranked) - MAX_WARNINGS:,} more warnings"


def _by_cause(counts: Mapping[str, int]) -> str:
    causes = ", ".join(f"{cause}: {count:,}" for cause, count in counts.items() if count)
    return f" ({causes})" if causes else ""


def _events(variants: Sequence[RunGroup]) -> list[tuple[str, int, str]]:
    return [
        (f"{variant.label}, seed {timeline.run.seed}", one.slot, one.text)
        for variant in variants
        for timeline in variant.timelines
        for one in sorted(timeline.events, key=lambda one: one.slot)
        if one.kind != "migration"
    ]


def _shared_settings(gathered: Gathered) -> list[tuple[str, str]]:
    sections: dict[str, list[str]] = {}
    for name, value in gathered.variants[0].settings.items():
        section, _, key = name.rpartition(".")
        if name not in gathered.varied:
            sections.setdefault(section or "run", []).append(f"{key} = {value}")
    return [(name, ", ".join(sections[name])) for name in sorted(sections, key=lambda name: name in BUILT_IN)]


def _facts(value: object) -> str:
    return (
        ", ".join(f"{key} {item}" for key, item in value.items()) if isinstance(value, dict) else str(value)
    )


def _number(value: float | None) -> str:
    if value is None:
        return "–"
    return (
        f"{value:,.0f}"
        if value >= 1000
        else f"{value:.1f}"
        if value >= 10
        else in_ms(value)
        if 0 < value < 0.1
        else f"{value:.2f}"
    )


TEMPLATES.filters.update(facts=_facts, number=_number, percent=percent, whole="{:,}".format)
