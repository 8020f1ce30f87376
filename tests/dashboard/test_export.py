"""`leoctl export --czml` and `--csv`."""

import csv
import math
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from mgmt_plane.dashboard.cesium import VERSION
from mgmt_plane.network.snapshot import Constellation
from mgmt_plane.results.reading import open_run
from tests.dashboard.sample import NAME, SLOTS, edit_slots
from tests.support.browser import viewing, visit
from tests.support.commands import json_lines, leoctl

START = datetime(2022, 1, 1, tzinfo=UTC)
TOLERANCE_KM = 5
ASK_CESIUM = """async ([module, czml, times]) => {
    const { CzmlDataSource, JulianDate } = await import(module);
    const source = await CzmlDataSource.load(JSON.parse(czml));
    const all = (prefix) => source.entities.values.filter((entity) => entity.id.startsWith(prefix));
    const km = ({ x, y, z }) => [x / 1000, y / 1000, z / 1000];
    return { name: source.name, moments: times.map((text) => JulianDate.fromIso8601(text)).map((time) => ({
        positions: all("satellite/").map((one) => km(one.position.getValue(time))),
        masters: all("satellite/").map((one) => one.properties.controller.getValue(time)),
        colours: all("satellite/").map((one) => one.point.color.getValue(time).toCssHexString()),
        labelled: all("satellite/").filter((one) => one.label?.show.getValue(time))
            .map((one) => Number(one.label.text.getValue(time))),
        links: Object.fromEntries(all("link/").filter((one) => one.isAvailable(time))
            .map((one) => [one.id, one.polyline.positions.getValue(time).map(km)])),
    })) };
}"""


def test_cesium_loads_the_czml_and_finds_the_satellites_where_the_model_has_them(
    browser, cesium, planned, tmp_path
):
    leoctl("export", planned, "--czml", tmp_path / "run.czml")
    seconds = [0, 1, 47.5, 330, 450, 1000, 1799, 60 * SLOTS - 80, 60 * SLOTS - 0.5]
    times = [START + timedelta(seconds=second) for second in seconds]
    question = [
        f"/cesium/{VERSION}/index.js",
        (tmp_path / "run.czml").read_text(),
        [t.isoformat() for t in times],
    ]
    with viewing(planned) as url, visit(browser, url, webgl=False) as page:
        answer = page.evaluate(ASK_CESIUM, question)
    assert answer["name"] == NAME
    constellation, slots = Constellation(open_run(planned).scenario), json_lines(planned / "slots.jsonl")
    worst_km = 0
    for second, time, moment in zip(seconds, times, answer["moments"], strict=True):
        slot, model_km = slots[math.floor(second / 60)], constellation.positions_km(time)
        worst_km = max(worst_km, np.linalg.norm(moment["positions"] - model_km, axis=1).max())
        assert moment["masters"] == slot["assignment"] and moment["labelled"] == slot["controllers"]
        domains = [
            at if at in slot["controllers"] else master for at, master in enumerate(slot["assignment"])
        ]
        pairs = set(zip(domains, moment["colours"], strict=True))
        assert len(pairs) == len(set(domains)) == len(set(moment["colours"]))
        up = {
            f"link/{a}-{b}": model_km[[a, b]]
            for a, b in constellation.snapshot(slot["slot"]).links.tolist()
            if [a, b] not in slot["faults"]["links"] and not {a, b} & set(slot["faults"]["satellites"])
        }
        assert moment["links"].keys() == up.keys()
        assert all(np.allclose(moment["links"][link], ends, atol=TOLERANCE_KM) for link, ends in up.items())
    print(f"the largest error is {worst_km:.3f} km")
    assert worst_km < TOLERANCE_KM


def test_the_csv_has_a_row_for_each_slot_and_no_formula(copy, tmp_path):
    edit_slots(copy, lambda records: records[1].update(warnings=['=1+1, "quoted"\nagain']))
    leoctl("export", copy, "--csv", tmp_path / "slots.csv")
    with (tmp_path / "slots.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    for row, slot in zip(rows, json_lines(copy / "slots.jsonl"), strict=True):
        assert int(row["slot"]) == slot["slot"]
        assert list(map(int, row["controllers"].split())) == slot["controllers"]
        assert float(row["predicted_queue_ms"]) == slot["predicted"]["queue_ms"]
        assert {name: float(row[f"predicted_cost_{name}"]) for name in slot["costs"]} == slot["costs"]
        assert row["measured_response_mean_ms"] == ""
    assert rows[1]["warnings"] == '\'=1+1, "quoted" again'
    assert (rows[6]["failed_satellites"], rows[6]["failed_links"]) == ("20", "0~1")


@pytest.mark.parametrize("flag", ["--czml", "--csv"])
def test_a_scenario_is_no_run(flag, tmp_path):
    assert "run folder" in leoctl("export", "paper-72", flag, tmp_path / "out", expect=2).stderr
