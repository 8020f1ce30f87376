"""A file with one damaged or annotated line is read right or refused, and never read differently.

The damage is of the kinds that can be seen at all. A table has no checksum, so a changed digit or a cut in
a line's last value makes another sound table; and any text is a name, so names are not compared.
"""

import json
import random
import re

import numpy as np
import pytest

from mgmt_plane.calibration.imported import read_samples
from mgmt_plane.errors import InputError
from mgmt_plane.formats.elements import read_elements
from mgmt_plane.network.readers.links import read_links
from mgmt_plane.network.readers.stations import read_stations
from mgmt_plane.network.readers.trace import Trace
from mgmt_plane.network.readers.users import read_users
from mgmt_plane.scenario import load_scenario
from tests.calibration.synthetic import bsd, linux, windows
from tests.network.files import CASES, FORMS, as_tle, orbit, save

TRIES = 200
NOTES = [" # rerun", "  # 12 May, run 2", " (checked)", " see below", " ?", ",note", ";note", "\tnote"]
NOTE_LINES = ["# run 2: 8 hosts", "checked by hand", "TODO", "-----", "second run, 12 May"]
ORBITS = [orbit(100 + at, 800, 100.05, 100.05 * at, 200.0304, BSTAR=-1.0203e-5) for at in range(3)]


def elements(path):
    file = read_elements(path)
    keys = ("inclo", "nodeo", "ecco", "argpo", "mo", "no_kozai", "bstar")
    return file.grid, [
        (one.number, one.epoch, [getattr(one.orbit, key) for key in keys]) for one in file.objects
    ]


def users(path):
    return read_users(path).tolist()


def trace(path):
    found = Trace(path, ["a", "b", "c"], 2)
    return [found.requests(slot).tolist() for slot in range(2)]


def stations(path):
    return [(one.latitude_deg, one.longitude_deg, one.elevation_m) for one in read_stations(path)]


def samples(path):
    return sorted(map(repr, read_samples([str(path)])))


def scenario(path):
    return load_scenario(path.rename(path.with_suffix(".toml"))).model_dump(exclude={"name"})


def matrix(labels=None, rows=None):
    counts = np.random.default_rng(0).integers(0, 5000, (12, 24)).tolist()
    lines = [[*([rows[at]] if rows else []), *row] for at, row in enumerate(counts)]
    return "".join(",".join(map(str, line)) + "\n" for line in [*([labels] if labels else []), *lines])


def bursts(ping):
    return "".join(
        f"switches = {size}\n" + ping("10.0.0.2", 30 + size, 20, 22) + ping("10.0.0.3", None, 24, 28)
        for size in (4, 4, 12)
    )


EAST_WEST = [f"{at}E" for at in range(0, 180, 15)] + [f"{at}W" for at in range(180, 0, -15)]
POINT = {
    "type": "Feature",
    "properties": {"name": "A"},
    "geometry": {"type": "Point", "coordinates": [20.5, 1.5]},
}
READERS = {
    **{f"elements, {form}": (elements, write(ORBITS)) for form, write in FORMS.items()},
    "elements, two-line": (elements, as_tle(ORBITS, "")),
    "elements, Hypatia": (elements, "1 3\n" + as_tle(ORBITS)),
    "elements, JSON lines": (elements, "".join(json.dumps(one) + "\n" for one in ORBITS)),
    "elements, no checksums": (elements, re.sub(r"(?m)^(.{68})\d$", r"\1", as_tle(ORBITS))),
    "regions": (users, "lat_min,lon_min,users\n45,0,1200\n-30,-90,350\n0,165,7\n"),
    "points": (users, "lat;lon;weight;city\n6,5;3,4;1500;Lagos\n-12,0;-77,0;1100;Lima\n48,9;2,3;900;Paris\n"),
    "matrix": (users, matrix()),
    "matrix, labelled": (users, matrix(["lat", *EAST_WEST], range(-90, 90, 15))),
    "matrix, longitudes only": (users, matrix(range(0, 360, 15))),
    "trace, long": (trace, "slot,satellite,requests\n0,0,1500\n0,b,250\n1,2,1800\n1,0,5\n"),
    "trace, wide": (trace, "slot\t0\tc\n0\t1500\t250\n1\t1800\t0\n"),
    "links": (lambda path: read_links(path, 30).tolist(), "10 21\n1 2\n2 13\n"),
    "stations": (
        stations,
        "name,lat,lon,elevation_m,owner\nA,10.5,20.5,300,us\nB,-30,140,15,us\nC,1,2,3,us\n",
    ),
    "stations, Hypatia": (stations, (CASES / "stations-noheader.txt").read_text()),
    "stations, GeoJSON": (stations, json.dumps({"type": "FeatureCollection", "features": [POINT]}, indent=1)),
    "samples": (samples, "switches,repeat,rtt_ms,path_ms\n4,0,12.5,4\n4,1,13.5,4\n8,0,22.5,4\n"),
    "ping, Linux": (samples, bursts(linux)),
    "ping, macOS": (samples, bursts(bsd)),
    "ping, Windows": (samples, bursts(windows)),
    "ping, Chinese": (samples, (CASES / "ping-linux-zh.txt").read_text()),
    "scenario": (scenario, '[time]\nslots = 120\n[control]\nqueue_model = "fluid"\ncontrollers = 10\n'),
}


def damaged(line, noise):
    at = noise.randrange(len(line))
    junk = noise.choice('xq?"')
    last_value = line.rfind(next((mark for mark in ";\t," if mark in line), "=" if " = " in line else " "))
    choices = [
        line + noise.choice(NOTES),
        f"{noise.choice(NOTE_LINES)}\n{line}",
        line[:at] + junk + line[at:],
        line[:at] + junk + line[at + 1 :],
        *([line[: noise.randint(min(4, last_value), last_value)]] if last_value > 4 else []),
    ]
    if re.match(r"[12] \d{5}.{62}$", line):  # With a checksum, any slip can be seen.
        digit = noise.choice("0000123456789")
        choices += [
            line[:at] + line[at + 1 :],
            line[:at] + digit + line[at:],
            line[:at] + digit + line[at + 1 :],
        ]
    return noise.choice(choices)


@pytest.mark.parametrize("reader", READERS)
def test_one_damaged_line(folder, reader):
    read, text = READERS[reader]
    right, lines, noise = read(save(folder, text)), text.split("\n"), random.Random(reader)
    misread, refused = [], 0
    for _ in range(TRIES):
        at = noise.choice([at for at, line in enumerate(lines) if line])
        line = damaged(lines[at], noise)
        try:
            if read(save(folder, "\n".join([*lines[:at], line, *lines[at + 1 :]]))) != right:
                misread.append((at + 1, line))
        except InputError as error:
            assert str(folder) in str(error)
            refused += 1
    assert misread == []
    assert 0 < refused < TRIES
