"""Exports read back as what was written, and the commands around them behave."""

import json
import re
import shutil
from datetime import timedelta

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from sgp4.earth_gravity import wgs72
from sgp4.io import twoline2rv, verify_checksum

from mgmt_plane.errors import InputError
from mgmt_plane.network.export import graphml_text, hypatia_texts, hypatia_warnings, tle_text
from tests.network.files import EPOCH, as_tle, constellation, orbit, save, shell
from tests.support.commands import json_lines, leoctl, sets

ROUNDING_KM = 0.1  # A TLE's angles have four decimals.


@st.composite
def walkers(draw, fewest):
    planes = draw(st.integers(fewest, 9))
    shape = {
        "planes": planes,
        "per_plane": draw(st.integers(fewest, 9)),
        "phasing": draw(st.integers(0, planes // 2)),
        "altitude_km": draw(st.integers(300, 8000)),
        "inclination_deg": draw(st.integers(10, 140)),
        "pattern": draw(st.sampled_from(["delta", "star"])),
    }
    start = draw(st.datetimes(EPOCH.replace(year=2000), EPOCH.replace(year=2056))).replace(microsecond=0)
    overrides = [f"constellation.{key}={value}" for key, value in shape.items()]
    return constellation("paper-72", *overrides, f"time.start={start}", "control.controllers=1")


def assert_same(copy, original, tolerance_km=ROUNDING_KM):
    assert copy.scenario.time.start == original.scenario.time.start
    assert (copy.planes, copy.links.tolist()) == (original.planes, original.links.tolist())
    for hours in (0, 24):
        time = original.scenario.time.start + timedelta(hours=hours)
        assert np.abs(copy.positions_km(time) - original.positions_km(time)).max() < tolerance_km


def through_hypatia(folder, original):
    for name, text in hypatia_texts(original).items():
        save(folder, text, name)
    return constellation(folder)


@given(walkers(fewest=3))
def test_a_walker_pattern_through_tle(folder, original):
    copy = constellation(save(folder, tle_text(original)))
    assert_same(copy, original)
    assert copy.names == original.names


@given(walkers(fewest=2))
def test_a_walker_pattern_through_hypatia(folder, original):
    assert_same(through_hypatia(folder, original), original)


@settings(max_examples=15)
@given(st.lists(st.integers(4, 9), min_size=3, max_size=5), st.sampled_from([1000, 120_000, 800_000_000]))
def test_unequal_planes_with_drag_through_both(folder, sizes, first):
    path = save(folder, json.dumps(shell(sizes, first, BSTAR=1.2345e-4)))
    original = constellation(path)
    assert_same(constellation(save(folder, tle_text(original), "copy.tle")), original)
    later = constellation(path, f"time.start={EPOCH + timedelta(days=3)}")
    assert_same(through_hypatia(folder, later), later, tolerance_km=1)


def test_hypatia_gets_one_epoch_numbered_names_and_strict_lines(folder):
    written = shell([4, 4, 4])
    written[0]["EPOCH"] = str(EPOCH + timedelta(seconds=30))
    header, *lines = hypatia_texts(constellation(save(folder, as_tle(written), "my sky.tle")))[
        "tles.txt"
    ].splitlines()
    assert header == "3 4" and lines[::3] == [f"my-sky {at}" for at in range(12)]
    assert {line[18:32] for line in lines[1::3]} == {"24075.50000000"}
    for one, two in zip(lines[1::3], lines[2::3], strict=True):
        verify_checksum(one, two)
        assert twoline2rv(one, two, wgs72).ecco > 0


def test_the_links_beside_a_hypatia_file_are_used_unless_refused(tmp_path):
    through_hypatia(tmp_path, constellation("teaching"))
    save(tmp_path, "0 5\n", "isls.txt")
    assert constellation(tmp_path / "tles.txt").links.tolist() == [[0, 5]]
    assert len(constellation(tmp_path, "constellation.links_file=none").links) == 24


@pytest.mark.parametrize(
    "name", ["<b>&amp;", "# 1", "1 25544U", "0 A", "[{", "OBJECT_NAME = x", "3 4", "a;", '"a"']
)
def test_names_stay_text(folder, name):
    written = shell([4, 4, 4])
    written[0]["OBJECT_NAME"] = name
    original = constellation(save(folder, json.dumps(written)))
    assert nx.parse_graphml(graphml_text(original, original.snapshot(0))).nodes["0"]["name"] == name
    assert constellation(save(folder, tle_text(original))).names == original.names


def test_a_year_that_a_tle_cannot_hold():
    with pytest.raises(InputError, match="ends at 2056"):
        tle_text(constellation("teaching", "time.start=2060-01-01"))


def test_inspect(tmp_path):
    path = save(tmp_path, as_tle([*shell([11] * 6), orbit(7, 700, OBJECT_NAME="[red]LOW")]))
    found = json.loads(leoctl("inspect", path, "--json").stdout)
    assert [found[key] for key in ("objects", "satellites", "planes", "links")] == [67, 66, 6, 121]
    assert "[red]LOW (7): 80 km below its shell" in leoctl("inspect", path).stdout
    assert (
        "67 controllers"
        in leoctl(
            "inspect", "--set", f"constellation.file={path}", "--set", "control.controllers=67", expect=2
        ).stderr
    )


def test_inspect_describes_a_file_that_cannot_run(tmp_path):
    path = save(tmp_path, as_tle([orbit(1), orbit(2, 500)]))
    done = leoctl("inspect", path, "--json")
    assert [json.loads(done.stdout)[key] for key in ("objects", "satellites")] == [2, 0]
    assert "no constellation" in done.stderr


def test_export_replaces_nothing_without_force(tmp_path):
    mine = save(tmp_path, "mine", "isls.txt")
    command = ("export", "teaching", "--tle", tmp_path / "new.tle", "--hypatia", tmp_path)
    assert "add --force" in leoctl(*command, expect=2).stderr
    assert list(tmp_path.iterdir()) == [mine] and mine.read_text() == "mine"
    leoctl(*command, "--force")
    assert len(mine.read_text().splitlines()) == 24


def test_a_run_on_a_hypatia_folder_exports_after_the_folder_is_gone(tmp_path):
    source, run = tmp_path / "source", tmp_path / "run"
    source.mkdir()
    original = through_hypatia(source, constellation("teaching"))
    events = 'events=[{slot=1, action="fail", satellite=5}]'
    leoctl("plan", source, "--slots", 2, "--out", run, "--set", events)
    shutil.rmtree(source)
    leoctl("export", run, "--graphml", tmp_path / "slot.graphml", "--slot", 1)
    graph, record = (
        nx.read_graphml(tmp_path / "slot.graphml", node_type=int),
        json_lines(run / "slots.jsonl")[1],
    )
    assert [graph.nodes[at]["controller"] for at in range(12)] == record["assignment"]
    snapshot = original.snapshot(1)
    assert sorted(map(sorted, graph.edges)) == [link for link in snapshot.links.tolist() if 5 not in link]
    length_km = np.linalg.norm(snapshot.positions_km[0] - snapshot.positions_km[1])
    assert graph.edges[0, 1]["delay_ms"] == approx(length_km / 299.792458)


def test_links_that_are_down_at_times_are_not_made_permanent_in_silence(tmp_path):
    assert (
        "55 of the 121 links are down at times" in leoctl("export", "iridium", "--hypatia", tmp_path).stderr
    )
    done = leoctl("export", "iridium", "--hypatia", tmp_path, "--steady-links", "--force")
    links = np.loadtxt(tmp_path / "isls.txt", dtype=int)
    assert len(links) == 66 and (links[:, 0] // 11 == links[:, 1] // 11).all() and "6 parts" in done.stderr
    assert list(hypatia_warnings(constellation("paper-72"))) == []


def test_the_longest_link_is_named_for_hypatia():
    # Planes 120° apart, in step: at the equator their satellites are √3 radii apart.
    small = constellation("teaching", "constellation.phasing=0", "constellation.earth_blocks_links=false")
    (warning,) = hypatia_warnings(small, steady_links=True)
    assert 1 < int(re.search(r"max_isl_length_m of (\d+)", warning)[1]) / (3**0.5 * 10_378_135) < 1.02


def test_one_of_a_kind_is_not_plural():
    sizes = sets(constellation={"planes": 1}, control={"controllers": 1}, time={"slots": 1})
    shown = leoctl("inspect", *sizes).stdout
    assert "in 1 plane of 9" in shown and "In 1 sampled slot," in shown
