"""Element files: every form, however it was saved, gives the orbits that were written."""

import json
import math
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from mgmt_plane.errors import InputError
from mgmt_plane.formats import elements
from mgmt_plane.formats.elements import read_elements
from tests.network.files import (
    EPOCH,
    FORMS,
    SAVED,
    as_csv,
    as_kvn,
    as_tle,
    as_xml,
    orbit,
    save,
    shell,
    signed,
)

THREE = shell([3])
angles = st.integers(0, 3_599_999).map(lambda units: units / 1e4)
orbits = st.builds(
    orbit,
    number=st.integers(1, 339_999),
    altitude_km=st.integers(300, 20_000),
    inclination=angles.map(lambda angle: angle / 2),
    node=angles,
    phase=angles,
    epoch=st.datetimes(datetime(1960, 1, 1), datetime(2056, 1, 1)),
    BSTAR=st.integers(-99_999, 99_999).map(lambda digits: digits / 1e8),
    OBJECT_NAME=st.sampled_from(["IRIDIUM 7 [-]", "Ørsted", "1KUNS-PF", "ISS (ZARYA)"]),
)


def assert_read(path, written):
    found = read_elements(path).objects
    assert [one.number for one in found] == [o["NORAD_CAT_ID"] for o in written]
    for one, o in zip(found, written, strict=True):
        assert abs(one.epoch - datetime.fromisoformat(o["EPOCH"] + "Z")) < timedelta(milliseconds=1)
        assert one.orbit.no_kozai * 1440 / math.tau == approx(o["MEAN_MOTION"], abs=1e-9)
        assert [one.orbit.ecco, one.orbit.bstar] == approx([o["ECCENTRICITY"], o["BSTAR"]])
        read = map(math.degrees, (one.orbit.inclo, one.orbit.nodeo, one.orbit.argpo, one.orbit.mo))
        keys = ("INCLINATION", "RA_OF_ASC_NODE", "ARG_OF_PERICENTER", "MEAN_ANOMALY")
        assert list(read) == approx([o[key] for key in keys], abs=1e-9)
    return [one.name for one in found]


@pytest.mark.parametrize("form", FORMS)
@given(
    written=st.lists(orbits, min_size=1, max_size=3),
    encoding=st.sampled_from(SAVED),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from(["", "\n\n", "Elements, as downloaded\n\n"]),
)
def test_every_form_as_saved(folder, form, written, encoding, newline, title):
    path = save(folder, title + FORMS[form](written), encoding=encoding, newline=newline)
    assert assert_read(path, written) == [o["OBJECT_NAME"] for o in written]


@pytest.mark.parametrize("form", FORMS)
def test_lower_case(folder, form):
    written = [orbit(100_001), orbit(5)]
    assert assert_read(save(folder, FORMS[form](written).lower()), written) == ["sat 100001", "sat 5"]


@given(written=st.lists(orbits, min_size=2, max_size=3), space=st.sampled_from([" ", "\t", "\u00a0", "   "]))
def test_two_line_sets_with_other_spacing_under_a_title(folder, written, space):
    lines = (space + space.join(line.split()) for line in as_tle(written, "").splitlines())
    names = assert_read(save(folder, "\n".join(["My satellites", *lines])), written)
    assert names == [f"object {o['NORAD_CAT_ID']}" for o in written]


@given(line=st.sampled_from([1, 2, 4, 5, 7, 8]), column=st.integers(0, 68), step=st.integers(1, 9))
def test_a_changed_digit_is_refused_at_its_line(folder, line, column, step):
    lines = as_tle(THREE).splitlines()
    column = max(at for at in range(column + 1) if lines[line][at].isdigit())
    lines[line] = f"{lines[line][:column]}{(int(lines[line][column]) + step) % 10}{lines[line][column + 1 :]}"
    # Without its own number a line cannot be told from a stray one, so its partner may be named.
    named = line + 1 if column else f"({line}|{line + 1}|{line + 2})"
    with pytest.raises(InputError, match=f"line {named}: "):
        read_elements(save(folder, "\n".join(lines)))


@pytest.mark.parametrize("form", FORMS)
@given(data=st.data())
def test_a_cut_file_is_refused_or_what_is_left_is_right(folder, form, data):
    text = FORMS[form](THREE)
    path = save(folder, text[: data.draw(st.integers(0, len(text)))])
    try:
        found = read_elements(path).objects
    except InputError as error:
        assert str(error).startswith(str(path))
    else:
        anomalies = [math.degrees(one.orbit.mo) for one in found]
        assert anomalies == approx([o["MEAN_ANOMALY"] for o in THREE[: len(found)]])


@pytest.mark.parametrize("form", FORMS)
@given(data=st.data(), noise=st.text(max_size=4) | st.sampled_from(['"', "<", "[", "{", "=", "e999", "\n"]))
def test_damage_never_crashes(folder, form, data, noise):
    text = FORMS[form](THREE)
    at = data.draw(st.integers(0, len(text)))
    path = save(folder, text[:at] + noise + text[at + data.draw(st.integers(0, 3)) :])
    try:
        assert all(math.isfinite(one.altitude_km) for one in read_elements(path).objects)
    except InputError as error:
        assert str(error).startswith(str(path))


def changed(**fields):
    return [THREE[0], THREE[1] | fields]


TLE = as_tle(THREE).splitlines(keepends=True)
ENTITY = '<?xml version="1.0"?>\n<!DOCTYPE ndm [<!ENTITY a "text">]>\n<ndm><segment>&a;</segment></ndm>'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("".join(TLE).replace("86.4000", "86.4001", 1), "line 3: bad checksum"),
        ("".join([*TLE[:4], TLE[4][:50] + "\n", *TLE[5:]]), "line 5: the line is cut short"),
        ("".join(TLE[:-1]), "line 8: line 1 of an element set has no line 2"),
        ("".join(TLE[:-2]), "line 7: 'SAT 1002' has no element lines"),
        ("".join([*TLE[:4], *TLE[6:]]), "line 4: 'SAT 1001' has no element lines"),
        ("".join([*TLE[:2], TLE[5]]), "line 3: is for object 01001, and its line 1 for 01000"),
        ("".join([TLE[0], signed(TLE[1][:62] + "4  999") + "\n", TLE[2]]), "line 2: .*SGP4-XP"),
        ("2 2\n" + "".join(TLE), "line 1: promises 2 planes of 2, and the file has 3"),
        ("1 3\n" + "".join(TLE).replace("SAT 1001", "SAT 0"), "line 3: SAT 1000 stands where 0 should"),
        ("<!DOCTYPE html>\n<html><title>403 Forbidden</title>", "line 1: .*HTML page titled '403 Forbidden'"),
        ("No GP data found\n", "line 1: expected orbital elements .* found 'No GP data found'"),
        ("", "the file is empty"),
        ("name,lat,lon,altitude\nA,1,2,3", "altitude'. For a list of places, use --set ground.file="),
        ('[{"name": "A", "lat": 1, "lon": 2}]', "lon = 2. For a list of places"),
        ("[]", "has no orbital elements"),
        ('[{"error": "log in first"}]', "line 1: this is not an element file.* error = log in first"),
        (json.dumps(THREE)[:-1], "the list is not closed"),
        (ENTITY, "line 2: XML entities are not expanded"),
        (as_xml(changed(INCLINATION=200)), "line 20: INCLINATION: must be at most 180, not 200"),
        (as_csv(changed(MEAN_MOTION="nan")), "line 3: MEAN_MOTION: 'nan' is not a number"),
        (as_csv(changed(EPOCH="03/04/2024 12:00")), "line 3: EPOCH: 03/04/2024 could be"),
        (as_csv(changed(EPOCH="34:28.1")), "line 3: EPOCH: '34:28.1' is not a whole date"),
        (as_csv(THREE, decimal=","), "line 2: has 17 values where 10 are expected"),
        (as_csv(THREE).replace("INCLINATION", "TILT"), "the header has no column INCLINATION"),
        (as_kvn(changed(REF_FRAME="GCRF")), "line 25: REF_FRAME: SGP4 needs TEME"),
        (as_kvn(changed(MEAN_ELEMENT_THEORY="DSST")), "line 25: .*only SGP4"),
        (as_kvn(THREE)[:-52], "line 34: .*cut short"),
        (as_csv(changed(BSTAR="")), "line 3: BSTAR: the value is missing"),
    ],
    ids=lambda value: value[:20],
)
def test_damage_is_named(folder, text, message):
    with pytest.raises(InputError, match=message):
        read_elements(save(folder, text))


@pytest.mark.parametrize("form", FORMS)
def test_the_limit_on_objects(folder, form, monkeypatch):
    path = save(folder, FORMS[form](THREE))
    monkeypatch.setattr(elements, "MAX_OBJECTS", 3)
    assert len(read_elements(path).objects) == 3
    monkeypatch.setattr(elements, "MAX_OBJECTS", 2)
    with pytest.raises(InputError, match="more than the limit of 2 objects"):
        read_elements(path)


@pytest.mark.parametrize(
    ("raw", "name"),
    [
        (as_xml(changed(OBJECT_NAME="Сфера")).replace("UTF-8", "windows-1251").encode("cp1251"), "Сфера"),
        (b"caf\xe9\n" + as_tle(changed(OBJECT_NAME="Ørsted")).encode(), "Ørsted"),
        (b"".join(as_tle([o]).encode("utf-8-sig") for o in THREE) + b"\x1a", "SAT 1001"),
        (f"```json\n{json.dumps(THREE)}\n```\n".encode(), "SAT 1001"),
    ],
    ids=["declared", "mixed", "joined", "fenced"],
)
def test_odd_bytes(tmp_path, raw, name):
    (tmp_path / "file").write_bytes(raw)
    assert read_elements(tmp_path / "file").objects[1].name == name


def test_the_limit_on_bytes(tmp_path):
    with (tmp_path / "huge.tle").open("wb") as file:
        file.truncate(elements.LIMIT_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit of 64 MiB"):
        read_elements(tmp_path / "huge.tle")


def test_stale_and_decayed_objects_do_not_move_the_epoch(folder):
    written = [o | {"DECAY_DATE": ""} for o in [*THREE, orbit(1, epoch=datetime(2023, 1, 1))]]
    written += [orbit(at, epoch=datetime(2020, 1, 1), DECAY_DATE="2020-01-02") for at in range(2, 9)]
    assert read_elements(save(folder, as_csv(written))).epoch == EPOCH.replace(tzinfo=UTC)


def test_nine_digit_numbers_and_names_with_control_characters(folder):
    written = [orbit(799_500_001, OBJECT_NAME="a\n\x1b[2Jb")]
    assert assert_read(save(folder, json.dumps(written)), written) == ["a ?[2Jb"]
