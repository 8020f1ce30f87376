"""Lists of places as others publish them, for stations and for traffic."""

import json

import numpy as np
import pytest

import leoctl
from mgmt_plane.errors import InputError
from mgmt_plane.network.earth.uplinks import station_number
from mgmt_plane.network.readers.stations import read_stations
from mgmt_plane.network.readers.users import read_users
from mgmt_plane.network.snapshot import Constellation
from mgmt_plane.scenario.ground import StationColumns
from mgmt_plane.scenario.network import UserColumns
from tests.network.files import CASES
from tests.support import commands

TWO = [("Alpha", 6.5, 3.4, 0), ("Beta", -12, -77, 0)]
POINT = {"type": "Point", "coordinates": [-77, -12]}
THREE = [("Alder", 48.2, 11.6, 0), ("Birch", -33.5, 151, 0), ("Cedar", 5.4, -74.1, 0)]
CHILE = [("Plateau", -29.3, -70.7, 2400), ("Harbour", -33, -71.6, 12)]
BETA = {"lat": -12, "lon": -77}
LINE = "<LineString><altitudeMode>absolute</altitudeMode><coordinates>1,2,3 4,5,6</coordinates></LineString>"


def feature(geometry, **properties):
    return {"type": "Feature", "geometry": geometry, "properties": {"name": "Beta", **properties}}


def point(coordinates, mode=""):
    written = mode and f"<altitudeMode>{mode}</altitudeMode>"
    return f"<Point>{written}<coordinates>{coordinates}</coordinates></Point>"


def kml(*shapes):
    marks = "".join(f"<Placemark><name>Beta</name>{one}</Placemark>\n" for one in shapes)
    return f'<kml xmlns="http://www.opengis.net/kml/2.2">\n{marks}</kml>'


@pytest.fixture
def file(tmp_path):
    def save(content):
        if isinstance(content, str) and (CASES / content[:80]).is_file():
            return CASES / content
        (path := tmp_path / "places").write_text(
            content if isinstance(content, str) else json.dumps(content, indent=1)
        )
        return path

    return save


def stations(path, **columns):
    said = []
    found = read_stations(path, said.append, StationColumns(**columns))
    return [
        (one.name, round(one.latitude_deg, 3), round(one.longitude_deg, 3), round(one.elevation_m))
        for one in found
    ], said


def users(path):
    """By each region's south-west corner."""
    said = []
    table = read_users(path, warn=said.append)
    return {
        (15 * row - 90, 15 * column - 180): table[row, column] for row, column in np.argwhere(table)
    }, said


@pytest.mark.parametrize(
    ("content", "right"),
    [
        ("hemisphere-columns.csv", [("Alpha", -12, -77, 0), ("Beta", 34, -118.2, 0)]),
        ("elevation-ft.csv", [("Alpha", 6.5, 3.4, 2195), ("Beta", -12, -77, 46)]),
        ("altitude-km.csv", [("Alpha", 6.5, 3.4, 2400), ("Beta", -12, -77, 150)]),
        ("repeated-name.txt", [("Alpha", 17.4, 78.5, 0), ("Beta", 6.5, 3.4, 0), ("Alpha", 25.4, 68.4, 0)]),
        ("gateway-heading.csv", TWO),
        ("qgis-xy.csv", TWO),
        ("stations-plain.json", TWO),
        ("stations.kml", TWO[:1]),
        ("wrapped-names.json", THREE),
        ("unnamed.csv", [(f"station {at}", *one[1:]) for at, one in enumerate(THREE, 1)]),
        ("country-first.csv", [THREE[0], ("Birch", 50.1, 8.7, 0), THREE[2]]),
        ("region-south.geojson", [("Houston", 29.8, -95.4, 0), ("Fargo", 46.9, -96.8, 0)]),
        ("osm-ele.geojson", CHILE),
        ("zero-z.geojson", CHILE),
        ("heading-degrees-north.csv", [("Fjord", 69.7, 19, 0), ("Cape", -34, 18.5, 0)]),
        ("degrees-minutes.csv", [("Fjord", 69.65, 18.95, 0), ("Cape", -33.925, 18.417, 0)]),
        (
            "no-header.txt",
            [("node-a", 48.1, 11.6, 0), ("node-b", 35.7, 139.7, 0), ("node-c", -33.9, 151.2, 0)],
        ),
        (
            "one-coordinates-column.csv",
            [("Alder", 48.21, 11.62, 0), ("Birch", -33.51, 151.02, 0), ("Cedar", 5.41, -74.12, 0)],
        ),
        ("name,lat,lon\nA,-0°30',1° 15.6' W", [("A", -0.5, -1.26, 0)]),
        ("name;lnglat\nBeta;(-77, -12)", TWO[1:]),
        ("139.7,35.7,Tokyo", [("Tokyo", 35.7, 139.7, 0)]),
        ([{"name": "Tokyo", "coordinates": [139.7, 35.7]}], [("Tokyo", 35.7, 139.7, 0)]),
        ({"data": {"count": 1, "sites": [{"name": "Beta", **BETA}]}}, TWO[1:]),
        ({"Beta": {"location": BETA, "antennas": [{"band": "S"}]}}, TWO[1:]),
        ("id,name,city,X,Y,lat,lon,latitude\n7,Beta,Lima,448251,5411932,-12,-77,-12", TWO[1:]),
        ("id,name,lat,lon\nb,Beta,-12,-77\nAlpha,,6.5,3.4", TWO[::-1]),
        (feature(POINT, lat=5, latitude=6, hemisphere="N"), TWO[1:]),
        (feature({"type": "MultiPoint", "coordinates": [[-77, -12]]}), TWO[1:]),
        (feature({"type": "GeometryCollection", "geometries": [{"type": "Polygon"}, POINT]}), TWO[1:]),
        (kml(point("-77,-12,150", "absolute")), [("Beta", -12, -77, 150)]),
        (kml(f"<MultiGeometry>{LINE}{point(' -77, -12 ')}</MultiGeometry>"), TWO[1:]),
        ({"version": 1, "sites": [{"Name": "Beta", "at": {"lat": "-12", "lng": -77}}]}, TWO[1:]),
        ({"Beta": {"lat": -12, "long": -77}}, TWO[1:]),
        (
            {"type": "Feature", "geometry": POINT, "properties": {"name": "Beta", "Elev (ft)": 1000}},
            [("Beta", -12, -77, 305)],
        ),
        ("name,lat,lon,lat_dir,lon_dir\nBeta,12,77,south,west", TWO[1:]),
        ("name,lat,NS,lon,EW\nBeta,-12,S,-77,W", TWO[1:]),
        ("LatD,LatM,LatS,NS,LonD,LonM,LonS,EW,City\n12,30,0,S,77,15,0,W,C", [("C", -12.5, -77.25, 0)]),
        ("name,lat,lon,height,unit\nA,1,2,1000,ft\nB,1,2,1000,m", [("A", 1, 2, 305), ("B", 1, 2, 1000)]),
        ("# name, latitude_deg, longitude_deg, altitude_m\nBeta,-12,-77,150", [("Beta", -12, -77, 150)]),
        ("# A title\n# id,name,lon,lat,alt_km\n# In 2020\n0,Beta,-77,-12,0.15", [("Beta", -12, -77, 150)]),
        ("# id,name,latitude,longitude,min_elevation\n0,Beta,-12,-77,25", TWO[1:]),
        ("Gateways\n\n# id,name,lon,lat,alt\n0,Beta,-77,-12,0", TWO[1:]),
        ("# 0,Alpha,6.5,3.4,0\n1,Beta,-12,-77,0", TWO[1:]),
        ("# lon lat name\n-77 -12 Beta", TWO[1:]),
        ("# name,lon,lat\nname,lat,lon\nBeta,-12,-77", TWO[1:]),
        ("name,lat,lon,weight,min_elevation,Elevation (deg)\nAlpha,6.5,3.4,7,25,10", TWO[:1]),
    ],
)
def test_stations_are_read_without_a_word(file, content, right):
    assert stations(file(content)) == (right, [])


@pytest.mark.parametrize(
    ("content", "column"),
    [
        ("name,lat,lon,antenna_height\nBeta,-12,-77,12", "antenna_height"),
        ("name,lat,lon,hemisphere\nBeta,-12,-77,SW", "hemisphere"),
        ("name,lat,lon,lat_sign\nBeta,-12,-77,-1", "lat_sign"),
        ("side,name,lat,lon\nS,Beta,-12,-77", "side"),
        ("name,lat,lon,coast\nBeta,-12,-77,East\nC,1,-2,West", "coast"),
    ],
)
def test_a_suspect_column_that_is_not_read_is_named(file, content, column):
    found, (warning,) = stations(file(content))
    assert found[0] == TWO[1] and f"'{column}' looks like a" in warning and warning.endswith(f"={column}")


@pytest.mark.parametrize(
    ("content", "unsettled", "setting", "settled"),
    [
        ("name,lat,region,lon\nH,29.8,South,-95", (29.8, -95, 0), "north_south=region", (-29.8, -95, 0)),
        ("name,lat,zone,lon\nH,29.8,S,-95", (-29.8, -95, 0), "north_south=none", (29.8, -95, 0)),
        ("name,lat,lon,alt,elevation\nA,1,2,3,4", (1, 2, 4), "elevation=alt", (1, 2, 3)),
        ("name,lat,lon,min_elevation\nA,1,2,150", (1, 2, 0), "min_elevation=none", (1, 2, 0)),
        ("name,lat,lon,lat_dd\nA,1,2,3", (1, 2, 0), "latitude=lat_dd", (3, 2, 0)),
        ("name,lat,lon,mast_height_ft\nA,1,2,100", (1, 2, 0), "elevation=mast_height_ft", (1, 2, 30)),
        (feature(POINT | {"coordinates": [2, 1, 30]}, ele=2400), (1, 2, 30), "elevation=ele", (1, 2, 2400)),
        (kml(point("2,1,30")), (1, 2, 0), "elevation=geometry.z_clampToGround", (1, 2, 30)),
        (
            kml(point("2,1,30", "relativeToGround")),
            (1, 2, 0),
            "elevation=geometry.z_relativeToGround",
            (1, 2, 30),
        ),
    ],
)
def test_a_doubt_is_named_with_the_key_that_settles_it(file, content, unsettled, setting, settled):
    (found,), (warning,) = stations(file(content))
    assert found[1:] == unsettled and warning.endswith(f"--set ground.columns.{setting}")
    assert stations(file(content), **dict([setting.split("=")])) == ([(found[0], *settled)], [])


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("Ort;Breite;Länge\nBeta;-12;-77", {"latitude": "breite", "longitude": "Länge"}),
        ("Beta -77 -12", {"latitude": "3"}),
        ("Beta,-12,-77,0", {"latitude": "2", "longitude": "3"}),
        ("Ort;Breite;Länge\nBeta;-12;-77", {"latitude": "2", "longitude": "3"}),
        ("# Ort,Breite,Länge,Nr\nBeta,-12,-77,7", {"latitude": "Breite", "longitude": "Länge"}),
        ("name;coordinates\nBeta;-12, -77", {"latitude": "coordinates.1"}),
        ("name,lat,lon,lat\nBeta,5,-77,-12", {"latitude": "4"}),
        (
            [{"name": "Beta", "a": BETA, "b": {"lat": 1, "lon": 2}}],
            {"latitude": "a.lat", "longitude": "a.lon"},
        ),
        ({"pops": [{"lat": 1, "lon": 2}], "gateways": {"Beta": BETA}, "more": [{}]}, {"list": "gateways"}),
    ],
)
def test_a_refusal_names_the_key_that_settles_it(file, content, columns):
    with pytest.raises(InputError, match=f"--set ground.columns.{next(iter(columns))}="):
        stations(file(content))
    assert stations(file(content), **columns) == (TWO[1:], [])


@pytest.mark.parametrize("side", ["S,77,W", "South,77,West"])
def test_hemispheres_beside_both_angles_need_no_heading(file, side):
    found, said = stations(file(f"name,lat,a,lon,b\nBeta,12,{side}"))
    assert found == TWO[1:] and len(said) == 2


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("# lon,lat,users\n-77,-12,50", {}),
        (",lat,lon\n50,-12,-77", {"users": "1"}),
        ("Beta,50,-77,-12", {"latitude": "4", "longitude": "3", "users": "2"}),
    ],
)
def test_users_under_a_comment_or_by_the_columns_numbers(file, content, columns):
    table = read_users(file(content), columns=UserColumns(**columns))
    assert table[5, 6] == table.sum() == 50  # From 15° S and 90° W.


@pytest.mark.parametrize("old", [{}, {"legacy_columns": True}, {"legacy_places": True}])
def test_only_an_old_run_passes_a_commented_header_over(file, old):
    settings = {"ground.file": str(file("# id,name,lon,lat,alt\n0,Beta,-77,-12,0")), **old}
    (beta,) = Constellation(leoctl.load_scenario("teaching", settings)).ground.stations
    assert beta.latitude_deg == (-77 if old else -12)


def test_a_first_row_with_hemispheres_is_not_taken_for_a_header(file):
    path = file("Beta,12° S,77° W,x\nAlpha,6.5,3.4,y")
    assert stations(path, name="1", latitude="2", longitude="3") == (TWO[::-1], [])


def test_the_least_population_is_a_rival_of_the_greatest(file):
    found, (warning,) = users(file("lat,lon,pop_min,pop_max\n-12,-77,20,50"))
    assert found == {(-15, -90): 50} and warning.endswith("--set traffic.columns.users=pop_min")


@pytest.mark.parametrize("mark", ["", "# "])
def test_unknown_headings_are_not_silently_taken_for_hypatias(file, mark):
    path = file(mark + "Nr,Ort,Länge,Breite,Höhe\n1,Beta,-77,-12,0")
    assert "the headings on line 1 are not known" in stations(path)[1][0]
    assert stations(path, latitude="Breite", longitude="Länge") == (TWO[1:], [])


def test_of_two_places_in_a_record_the_location_is_taken():
    found, said = stations(CASES / "nested-second-place.json")
    assert [one[1:3] for one in found] == [(47.6, -122.3), (43, -87.9)]
    assert "'location.lat' gives the latitude, not 'pop.lat'" in said[0]


@pytest.mark.parametrize(
    ("content", "right", "said"),
    [
        (
            "points-and-line.geojson",
            [("West end", 38.7, -9.1, 0), ("East end", 41.4, 2.2, 0)],
            "2 of 4 features",
        ),
        ({"features": [{"type": "Feature"}, feature(POINT)]}, TWO[1:], "1 of 2 features"),
        (
            kml(point("-77,-12"), LINE, f"<MultiGeometry>{point('1,2')}{point('3,4')}</MultiGeometry>"),
            TWO[1:],
            "2 of 3 placemarks",
        ),
    ],
)
def test_what_is_not_one_point_is_left_out(file, content, right, said):
    found, (warning,) = stations(file(content))
    assert found == right and f"{said} are left out" in warning


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name,lat,NS,lon\nA,12,S,7\nB,12,,7", "line 3: NS: must be north or south"),
        ("name,lat,NS,lon\nA,12,S,7\nB,12,X,7", "line 3: NS: must be north or south"),
        ("name,lat,NS,lon\nA,-12,N,7", "line 2: NS: N contradicts the latitude, -12"),
        ("name,lat,lon,altitude (yd)\nA,1,2,3", "elevation_m, elevation_km or elevation_ft by its unit"),
        ("X,Y,name\n448251,5411932,A", "line 2: Y: must be at most 90"),
        (
            [{"name": "A", "lat": 1, "lon": 2}, {"name": "B", "lat": 91, "lon": 2}],
            "line 9: lat: must be at most",
        ),
        ({"a": [{"lat": 1}], "b": [{"lat": 1}]}, "has several lists, a, b"),
        ({"east": {"A": BETA, "B": BETA}, "west": {"C": BETA, "D": BETA}}, "has several lists, east, west"),
        ("name,lat,lon\nA,1°75′N,2", "line 2: lat: .*is not a number"),
        ("name,lat,lon\nA,1°30.5′10″N,2", "line 2: lat: .*is not a number"),
        ("name;latlon\nA;1, 2\nB;3", "line 3: latlon: '3' is not two angles"),
        pytest.param("[" * 100_000, "nested too deeply", id="deep"),
        pytest.param(
            '{"a":' * 900 + "1" + "}" * 900, "no column gives the latitude|too deeply", id="less deep"
        ),
        ('<!DOCTYPE kml [<!ENTITY a "b">]><kml>&a;</kml>', "declares entities"),
    ],
)
def test_what_has_no_single_reading_is_refused(file, content, message):
    with pytest.raises(InputError, match=message):
        read_stations(file(content))


def test_only_an_ambiguous_name_is_refused_and_with_its_choices():
    found = read_stations(CASES / "repeated-name.txt")
    assert [station_number(found, name) for name in ("alpha#1", "Beta", "Alpha#2")] == [0, 1, 2]
    with pytest.raises(InputError, match=r"'Alpha#1' at 17.4°, 78.5°.*'Alpha#2' at 25.4°, 68.4°"):
        station_number(found, "Alpha")


GRID = "NCOLS 2\nNROWS 2\nXLLCENTER 350\nYLLCENTER -20\nCELLSIZE 10\nNODATA_VALUE -1\n"


@pytest.mark.parametrize(
    ("content", "right"),
    [
        ("traffic-latitude_degree.csv", {(0, 0): 15_000, (-15, -90): 11_000}),
        ("grid.asc", {(45, 0): 5000}),
        (GRID + "1 -1\n3 4.5\n", {(-15, -15): 1, (-30, -15): 3, (-30, 0): 4.5}),
        ("lat,NS,lon,EW,users\n12,S,77,W,5", {(-15, -90): 5}),
        ("wrapped-names.json", {(45, 0): 1000, (-45, 150): 2000, (0, -75): 4000}),
        ("one-coordinates-column.csv", {(45, 0): 1000, (-45, 150): 2000, (0, -75): 4000}),
        ("population-2020.csv", {(45, 0): 15_000, (30, 135): 9000}),
        ("lat,lon,population,users\n1,1,9,5", {(0, 0): 5}),
        ({"features": [{"geometry": POINT, "properties": {"population": 1.234}}]}, {(-15, -90): 1.234}),
    ],
)
def test_users_are_read_without_a_word(file, content, right):
    assert users(file(content)) == (right, [])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (GRID + "1 2\n3\n", "line 8: the grid has 3 values, not 2 × 2"),
        (GRID + "1 2\n3 -7\n", "line 8: -7 is neither a count"),
        (GRID + "1 2\n3 x\n", "line 8: not a number"),
        (GRID.replace("350", "448251") + "1 2 3 4", "project it to degrees"),
        ("lat,lon,Pop 2010,Pop 2020\n1,2,3,4", "could each give the users.*traffic.columns.users='Pop 2020'"),
        ("lat,lon,Einwohner\n1,2,3", "no column gives the users; there are 'Einwohner'.*columns.users="),
        ("city,lat,lng,population\nA,1,2,many", "line 2: population: 'many' is not a number"),
    ],
)
def test_bad_users_are_refused(file, content, message):
    with pytest.raises(InputError, match=message):
        read_users(file(content))


def test_the_readers_warnings_reach_the_user():
    found = leoctl.inspect("teaching", overrides={"traffic.file": CASES / "blank-population.csv"})
    assert found.traffic.users == 15_000
    assert any("1 of 2 rows have no population" in one for one in found.warnings)


def test_the_key_that_a_warning_names_takes_the_other_column():
    settings = [f"traffic.file={CASES / 'weight-and-population.json'}"]
    found = leoctl.inspect("teaching", overrides=settings)
    said, _, advice = found.warnings[-1].partition("; choose with --set ")
    assert found.traffic.users == 85 and said.endswith("'weight' gives the users, not 'population'")
    settled = leoctl.inspect("teaching", overrides=[*settings, advice])
    assert settled.traffic.users == 12e6 and settled.warnings == found.warnings[:-1]
    assert settled.columns["traffic"].ignored == ["weight"]
    with pytest.raises(InputError, match="users: '2020' does not name one column; there are 'lat', 'lon'"):
        leoctl.inspect("teaching", overrides=[*settings, "traffic.columns.users=2020"])
    with pytest.raises(InputError, match="file is not set"):
        leoctl.inspect("teaching", overrides=[advice])


def test_inspect_says_which_column_gave_what():
    shown = commands.leoctl(
        "inspect", "teaching", "--set", f"ground.file={CASES / 'country-first.csv'}"
    ).stdout
    assert "latitude: 'Latitude'\n  longitude: 'Longitude'\n  name: 'Town'\n  ignored: 'Country'\n" in shown


def test_each_station_has_its_own_least_elevation():
    own = {"name": "Plain", "latitude_deg": 0, "longitude_deg": 0}
    settings = {
        "ground.file": CASES / "own-masks.csv",
        "ground.min_elevation_deg": 40,
        "ground.stations": [own],
    }
    ground = Constellation(leoctl.load_scenario("teaching", settings)).ground
    tried = np.radians([4, 6, 24, 26, 39, 41, 59, 61])
    for at, least_deg in enumerate([5, 60, 25, 40]):
        lat, lon = np.radians([ground.stations[at].latitude_deg, ground.stations[at].longitude_deg])
        up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
        ways = np.outer(np.sin(tried), up) + np.outer(np.cos(tried), [-np.sin(lon), np.cos(lon), 0])
        usable, _ = ground.sights(ground.places_km[at] + 1000 * ways, ())
        assert (usable[at] == (np.degrees(tried) > least_deg)).all()


def test_a_stray_last_character_is_read_with_a_warning():
    found = leoctl.inspect(CASES / "stray-last-character.txt")
    assert (found.planes, found.satellites) == (3, 12)
    assert any("1 of the file's 24 element lines go on after column 69" in one for one in found.warnings)


def test_an_export_says_that_it_changed_a_name(tmp_path, caplog):
    named = [{"name": name, "latitude_deg": 0, "longitude_deg": 0} for name in ("Paris", "Paris, TX")]
    leoctl.export("teaching", overrides={"ground.stations": named}, hypatia=tmp_path)
    assert "1 of 2 stations are renamed, as 'Paris, TX' is to 'Paris; TX'" in caplog.text
