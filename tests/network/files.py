"""Makes up constellations and writes them in every form, without any of the product's code."""

import json
import math
import os
from datetime import datetime, timedelta
from pathlib import Path

import pytest

from mgmt_plane.network.snapshot import Constellation
from mgmt_plane.scenario import load_scenario

CASES = Path(__file__).parent / "cases"  # Made up, and modelled on what other tools and their users write.
EPOCH = datetime(2024, 3, 15, 12)
SAVED = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
# For `teaching`. In slots of 1,500 s both cities change satellite every time, and the pole often sees none.
CITIES = [
    "constellation.earth_blocks_links=false",
    'ground.stations=[{name="London", latitude_deg=51.51, longitude_deg=-0.13},'
    '{name="São Paulo", latitude_deg=-23.55, longitude_deg=-46.63},'
    '{name="Pole", latitude_deg=90, longitude_deg=0}]',
]


def orbit(number, altitude_km=780, inclination=86.4, node=0, phase=0, epoch=EPOCH, **others):
    turns_per_day = 86_400 / math.tau * math.sqrt(398_600.8 / (6378.135 + altitude_km) ** 3)
    return {
        "OBJECT_NAME": f"SAT {number}",
        "EPOCH": epoch.isoformat(timespec="microseconds"),
        "MEAN_MOTION": round(turns_per_day, 8),
        "ECCENTRICITY": 0.0002,
        "INCLINATION": round(inclination, 4),
        "RA_OF_ASC_NODE": round(node % 360, 4),
        "ARG_OF_PERICENTER": 90.0,
        "MEAN_ANOMALY": round((phase - 90) % 360, 4),
        "NORAD_CAT_ID": number,
        "BSTAR": 0.0,
    } | others


def shell(sizes, first=1000, spread=180, **orbits):
    """Plane p holds the numbers from first + 100 p on, in flying order."""
    return [
        orbit(
            first + 100 * plane + at,
            node=20 + spread * plane / len(sizes),
            phase=360 * at / size + 7 * plane,
            **orbits,
        )
        for plane, size in enumerate(sizes)
        for at in range(size)
    ]


def signed(line):
    return line + str(sum(int(c) if c.isdigit() else c == "-" for c in line) % 10)


def tle_lines(o):
    number = o["NORAD_CAT_ID"]
    label = "0123456789ABCDEFGHJKLMNPQRSTUVWXYZ"[number // 10_000] + f"{number % 10_000:04}"
    epoch = datetime.fromisoformat(o["EPOCH"])
    day = (epoch - datetime(epoch.year, 1, 1)) / timedelta(days=1) + 1
    digits, power = f"{abs(o['BSTAR']):.4e}".split("e")
    bstar = f"{'-' if o['BSTAR'] < 0 else ' '}{digits.replace('.', '')}{int(power) + 1:+}"
    return [
        signed(f"1 {label}U 24001A   {epoch:%y}{day:012.8f} -.00000012  00000-0 {bstar} 0  999"),
        signed(
            f"2 {label} {o['INCLINATION']:8.4f} {o['RA_OF_ASC_NODE']:8.4f} "
            f"{round(o['ECCENTRICITY'] * 1e7):07} {o['ARG_OF_PERICENTER']:8.4f} {o['MEAN_ANOMALY']:8.4f} "
            f"{o['MEAN_MOTION']:11.8f}  123"
        ),
    ]


def as_tle(orbits, name="{:24}\n"):
    return "".join(name.format(o["OBJECT_NAME"]) + "\n".join(tle_lines(o)) + "\n" for o in orbits)


def as_csv(orbits, delimiter=",", decimal="."):
    rows = [
        [str(value).replace(".", decimal) if isinstance(value, float) else str(value) for value in o.values()]
        for o in orbits
    ]
    return "".join(delimiter.join(row) + "\n" for row in [list(orbits[0]), *rows])


def as_xml(orbits):
    fields = ["".join(f"<{key}>{value}</{key}>\n" for key, value in o.items()) for o in orbits]
    messages = "".join(f"<omm><body><segment>\n{one}</segment></body></omm>\n" for one in fields)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<ndm>\n{messages}</ndm>\n'


def as_kvn(orbits):
    units = {"MEAN_MOTION": " [rev/day]", "INCLINATION": " [deg]"}
    return "".join(
        "CCSDS_OMM_VERS = 2.0\nCOMMENT made up\n"
        + "".join(f"{key:18} = {value}{units.get(key, '')}\n" for key, value in o.items())
        for o in orbits
    )


FORMS = {
    "three-line": as_tle,
    "zero names": lambda orbits: as_tle(orbits, "0 {}\n"),
    "json": lambda orbits: json.dumps(orbits, indent=1, ensure_ascii=False),
    "json strings": lambda orbits: json.dumps(
        [{key: str(value) for key, value in o.items()} for o in orbits]
    ),
    "csv": as_csv,
    "csv semicolons": lambda orbits: as_csv(orbits, ";", ","),
    "xml": as_xml,
    "kvn": as_kvn,
}


def save(folder, text, name="download.txt", encoding="utf-8", newline="\n"):
    (folder / name).write_bytes(text.replace("\n", newline).encode(encoding))
    return folder / name


def constellation(source="paper-72", *overrides):
    return Constellation(load_scenario(source, overrides))


def numbers(found):
    return [[found.layout.members[at].number for at in plane] for plane in found.planes]


def public(name):
    """Other people's files are not part of the project."""
    path = Path(os.environ.get("LEOCTL_TEST_DATA", Path(__file__).parents[3] / "shared" / "data"), name)
    if not path.exists():
        pytest.skip(f"LEOCTL_TEST_DATA names no folder that has {name}")
    return path
