"""What `inspect`, `rtt`, `report`, `export` and `reproduce` give a script, and how a script's errors read."""

import ast
import csv
import re
import subprocess
import sys
from pathlib import Path

import pytest

import leoctl
from leoctl.wording import for_scripts

CHECKOUT = Path(__file__).parents[2]
STATIONS = [
    {"name": "Manila", "latitude_deg": 14.6, "longitude_deg": 120.98},
    {"name": "Dalian", "latitude_deg": 38.91, "longitude_deg": 121.6},
]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_run_and_a_scenario_go_in_as_objects():
    scenario = leoctl.load_scenario("teaching", {"time.slots": 2})
    run = leoctl.plan(scenario, out="run")
    assert repr(run) == "<Run 'run': plan of teaching, anneal, seed 0>"
    assert leoctl.inspect(scenario).satellites == 12
    assert leoctl.export(run, csv="slots.csv", tle="orbits.tle") == [Path("slots.csv"), Path("orbits.tle")]
    assert [row["slot"] for row in csv.DictReader(Path("slots.csv").read_text().splitlines())] == ["0", "1"]
    assert "teaching" in leoctl.report(run).read_text()


def test_a_detour_through_the_nearest_satellite_is_reported(caplog):
    def slowest_ms(attach):
        ground = {"ground.stations": STATIONS, "ground.attach": attach}
        return (
            leoctl.rtt("starlink", between=["manila", "Dalian"], slots=20, overrides=ground)
            .columns()["rtt_ms"]
            .max()
        )

    best_ms = slowest_ms("any")
    assert "detour" not in caplog.text
    assert (worst_ms := slowest_ms("nearest")) > 2 * best_ms
    assert f"make a detour: up to {worst_ms:.0f} ms" in caplog.text
    assert "the override ground.attach=any takes the best" in caplog.text


def test_export_is_both_the_released_module_and_a_function():
    script = """
import inspect, leoctl.export
from leoctl import *
assert "czml" in inspect.signature(export).parameters and export.check_targets and export.export
print(*leoctl.export("teaching", tle="orbits.tle"))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "orbits.tle\n"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: leoctl.plan("teaching", resume=True), "`resume=True` needs `out`, the folder"),
        (lambda: leoctl.plan("teaching", solver="nope"), "`solver` nope: unknown solver"),
        (lambda: leoctl.compare("teaching", apps=["a.py"]), "so `apps` goes with `emulate=True`"),
        (lambda: leoctl.export("teaching", tle="t", slot=1), "`slot` goes with `graphml`"),
        (lambda: leoctl.calibrate(round_trips=2), "`round_trips` goes with `sources`"),
        (lambda: leoctl.reproduce("teaching", resume=True), "`resume=True` needs `out`"),
        (lambda: leoctl.rtt("teaching", between="Oslo"), "between: give the names of two"),
        (lambda: leoctl.open_run("my--out/--force.txt"), "my--out/--force.txt"),
    ],
)
def test_errors_name_arguments(call, message):
    with pytest.raises(leoctl.InputError, match=re.escape(message)):
        call()


def test_no_message_keeps_a_flag_outside_a_quoted_command():
    files = [path for package in ("leoctl", "mgmt_plane") for path in (CHECKOUT / package).rglob("*.py")]
    texts = [
        node.value
        for path in files
        if "cli" not in path.parts and path.name not in ("wording.py", "main.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Constant) and re.search(r" --[a-z]|^--[a-z-]+:? ", str(node.value))
    ]
    assert len(texts) > 30
    assert [one for one in texts if re.search(r"--[a-z]", re.sub("`[^`]*`", "", for_scripts(one)))] == []
