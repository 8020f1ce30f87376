"""Scenarios as people write them, and the one message that each mistake gives."""

import json
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mgmt_plane.errors import InputError
from mgmt_plane.network.snapshot import Constellation
from mgmt_plane.scenario import Scenario, load_scenario
from mgmt_plane.scenario.loading import shipped_names
from tests.network.files import EPOCH, SAVED, as_tle, save, shell

TEXT = """name = "Zürich"
[constellation]
per_plane = 11
altitude_km = 1200.5
pattern = "star"
earth_blocks_links = false
[time]
start = 2024-03-25T00:00:00Z
[[events]]
slot = 2
action = "fail"
link = [0, 1]
"""
RESPELLINGS = [
    ("name", "My scenario, second try\n\nname"),
    ("[constellation]", "[ Constellation ]"),
    ("per_plane = 11", "  Per Plane=11;"),
    ("1200.5", "1200,5  # km"),
    ('"star"', "STAR"),
    ("false", "False"),
    ("2024-03-25T00:00:00Z", "25 March 2024"),
    ('"fail"', "“Fail”"),
    ("[[events]]", "; what goes wrong\n[[Events]]"),
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("scenarios")


@given(st.sets(st.sampled_from(RESPELLINGS)), st.sampled_from(SAVED), st.sampled_from(["\n", "\r\n", "\n\n"]))
def test_a_scenario_as_typed_and_saved(folder, changes, encoding, newline):
    text = TEXT
    for old, new in changes:
        text = text.replace(old, new)
    assert load_scenario(save(folder, text, "s.toml", encoding, newline)) == Scenario(
        name="Zürich",
        constellation={
            "per_plane": 11,
            "altitude_km": 1200.5,
            "pattern": "star",
            "earth_blocks_links": False,
        },
        time={"start": datetime(2024, 3, 25, tzinfo=UTC)},
        events=[{"slot": 2, "action": "fail", "link": (0, 1)}],
    )


@given(
    st.integers(0, len(TEXT)),
    st.text(max_size=3) | st.sampled_from(list("[]{}\"'=.\n\\#")),
    st.integers(0, 3),
)
def test_damage_never_crashes(folder, at, noise, cut):
    path = save(folder, TEXT[:at] + noise + TEXT[at + cut :], "s.toml")
    try:
        scenario = load_scenario(path)
    except InputError as error:
        assert str(error).startswith(str(path))
    else:
        assert Scenario.model_validate(scenario.model_dump(mode="json")) == scenario


EVENT = '[[events]]\nslot = 1\naction = "fail"\nsatellite = 1\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "[control]\ncontrolers = 3",
            "line 2: control.controlers: unknown key; did you mean control.controllers?",
        ),
        ("planes = 3", "line 1: planes: unknown key; did you mean constellation.planes?"),
        (
            "[control]\n\ncontrollers = 73",
            "line 3: control.controllers: 73 controllers need as many satellites",
        ),
        (
            "[constellation]\naltitude_km = -5",
            "line 2: constellation.altitude_km: must be greater than or equal",
        ),
        ("[constellation]\naltitude_km = nan", "line 2: constellation.altitude_km: must be a finite number"),
        ("[constellation]\naltitude_km = 1,200", "line 2: constellation.altitude_km: 1,200 could be 1200 or"),
        ("[constellation]\nplanes = true", "line 2: constellation.planes: cannot be true or false"),
        (
            "[constellation]\nplanes = 1000",
            "line 1: constellation: 1000 × 9 satellites is over the limit of 5000",
        ),
        ("[constellation]\nshell = 1", "line 1: constellation: shell chooses among"),
        ("[constellation]\nfile = 'gone.tle'", "line 2: constellation.file: no such file"),
        (
            "[constellation]\nfile = 'sky.tle'\nplanes = 6",
            "line 1: constellation: file gives the orbits, so planes",
        ),
        ("[constellation]\nplanes = 3\nPlanes = 4", "planes is given twice"),
        ("[constellation]\nplanes = 3\nplanes = 4", "line 3: not valid TOML"),
        ("[constellation\nplanes = 3", "line 1: not valid TOML"),
        ("control.controllers: 5\nname = 'x'", "line 1: not valid TOML"),
        ("[time]\nstart = 01/02/2024", "line 2: time.start: 01/02/2024 could be 2024-02-01 or 2024-01-02"),
        ("[time]\nstart = 2024", "line 2: time.start: '2024' is not a whole date"),
        ("[traffic]\nfile = 'sky.tle'\ntrace = 'sky.tle'", "line 1: traffic: trace gives the requests"),
        (EVENT + EVENT.replace("= 1\na", "= -1\na"), "line 6: events.1.slot: must be greater"),
        (EVENT + EVENT.replace('action = "fail"\n', ""), "line 5: events.1.action: is missing"),
        (EVENT + EVENT + "controller = 2", "line 5: events.1: name exactly one"),
        (EVENT + "slott = 2", "line 5: events.0.slott: unknown key; did you mean events.slot?"),
        ("[events]\nslot = 1", "line 1: events: is a list of tables, each written [[events]]"),
        ("<!DOCTYPE html>\n<html>", "line 1: this is an HTML page"),
    ],
)
def test_a_mistake_gives_one_message(folder, text, message):
    save(folder, as_tle(shell([3, 3, 3])), "sky.tle")
    path = save(folder, text, "s.toml")
    with pytest.raises(InputError) as raised:
        load_scenario(path)
    assert str(raised.value).startswith(str(path)) and message in str(raised.value)
    assert "\n" not in str(raised.value)


def test_overrides():
    scenario = load_scenario(
        "paper-72", ["Control.Controllers=3", "control.controllers=5", "control.rho_ms=0,5"]
    )
    assert (scenario.control.controllers, scenario.control.rho_ms) == (5, 0.5)
    with pytest.raises(InputError, match=r"^--set: constellation\.altitude_km: must be greater"):
        load_scenario("paper-72", ["constellation.altitude_km=-1"])
    with pytest.raises(InputError, match=r"write section\.key=value"):
        load_scenario("paper-72", ["control.controllers"])


def test_paths_are_relative_to_where_they_were_written(tmp_path, monkeypatch):
    (tmp_path / "study").mkdir()
    beside = save(tmp_path / "study", as_tle(shell([3, 3, 3])), "sky.tle")
    here = save(tmp_path, as_tle(shell([4, 4, 4])), "sky.tle")
    save(tmp_path / "study", '[constellation]\nfile = "..\\study\\sky.tle"', "s.toml")
    monkeypatch.chdir(tmp_path)
    assert load_scenario("study/s.toml").constellation.file == beside
    assert load_scenario("study/s.toml", ["constellation.file=sky.tle"]).constellation.file == here


def test_an_element_file_brings_its_own_start_unless_the_user_gave_one(folder):
    sky, epoch = save(folder, as_tle(shell([4, 4, 4])), "sky.tle"), EPOCH.replace(tzinfo=UTC)
    override = [f"constellation.file={sky}"]
    assert load_scenario(sky).time.start == epoch
    assert (
        load_scenario("paper-72", override).time.start
        == load_scenario("iridium", override).time.start
        == epoch
    )
    assert load_scenario(save(folder, TEXT, "s.toml"), override).time.start.day == 25


@pytest.mark.parametrize("source", [*shipped_names(), None])
def test_a_dumped_scenario_gives_the_same_constellation(folder, source):
    scenario = load_scenario(source or save(folder, as_tle(shell([4, 5, 4])), "sky.tle"))
    copy = Scenario.model_validate(json.loads(json.dumps(scenario.model_dump(mode="json"))))
    assert copy == scenario
    assert Constellation(copy).links.tolist() == Constellation(scenario).links.tolist()
