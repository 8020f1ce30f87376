"""A constellation as the text of files that other tools read: TLE, Hypatia's pair, and GraphML."""

import io
import math
import re
from collections.abc import Sequence
from datetime import datetime

import numpy as np
from sgp4.api import WGS72, Satrec
from sgp4.exporter import export_tle

from mgmt_plane.elements import ElementSet
from mgmt_plane.elements.record import LARGEST_ALPHA5
from mgmt_plane.elements.tle import LINE_LENGTH
from mgmt_plane.errors import InputError
from mgmt_plane.network.orbits import EARTH_RADIUS_KM, julian, sgp4_days
from mgmt_plane.network.snapshot import Constellation, Snapshot

_RAD_PER_MIN2 = math.tau / 1440**2  # One revolution per day².


def tle_text(constellation: Constellation) -> str:
    """Three lines a satellite in id order, each at its own epoch."""
    members = constellation.layout.members
    numbered = all(0 < one.number <= LARGEST_ALPHA5 for one in members)
    lines = []
    for at, one in enumerate(members):
        # The optional "0 " keeps a name from being taken for a comment, an element line or another format.
        name = one.name if re.fullmatch(r"[A-Za-z][^=,;]*", one.name) else f"0 {one.name}"
        lines += [name, *_lines(one, one.number if numbered else at + 1, None, 0)]
    return "\n".join(lines) + "\n"


def hypatia_texts(constellation: Constellation) -> dict[str, str]:
    """By file name. Hypatia wants one epoch for all, names that end in the id, and no perfect circles."""
    start, sizes = constellation.scenario.time.start, {len(plane) for plane in constellation.planes}
    if start.year < 2000:
        raise InputError(f"time.start: Hypatia reads epochs from the year 2000 on, not {start.year}")
    label = re.sub(r"[^A-Za-z0-9]+", "-", constellation.scenario.name).strip("-")[:18]
    label = label if label[:1].isalpha() else f"shell{label}"
    planes = len(constellation.planes) if len(sizes) == 1 else 1
    lines = [f"{planes} {constellation.satellites // planes}"]
    for at, one in enumerate(constellation.layout.members):
        lines += [f"{label} {at}", *_lines(one, at + 1, start, 1e-7)]
    links = "".join(f"{a} {b}\n" for a, b in constellation.links.tolist())
    return {"tles.txt": "\n".join(lines) + "\n", "isls.txt": links}


def _lines(one: ElementSet, number: int, epoch: datetime | None, least_eccentricity: float) -> list[str]:
    """With an epoch, the lines hold the mean elements that SGP4 reaches by then."""
    old, epoch = one.orbit, epoch or one.epoch
    if not 1957 <= epoch.year <= 2056:
        raise InputError(f"{one.name}: a TLE's two-digit year ends at 2056, and the epoch is in {epoch.year}")
    eccentricity, inclination, motion = old.ecco, old.inclo, old.no_kozai
    angles = old.argpo, old.mo, old.nodeo
    if abs((epoch - one.epoch).total_seconds()) > 0.001:
        if old.sgp4(*julian(epoch))[0]:
            raise InputError(f"SGP4 fails on {one.name} at {epoch:%Y-%m-%d}; choose another time.start")
        eccentricity, inclination, motion = old.em, old.im, old.no_kozai * (old.a / old.am) ** 1.5
        angles = old.om, old.mm, old.Om
    perigee, anomaly, node = (math.radians(round(math.degrees(angle), 4) % 360) for angle in angles)
    # The format has no room for very small or large drag terms. SGP4 itself ignores the last two.
    bstar = old.bstar if abs(old.bstar) >= 1e-10 else 0.0
    drift = old.ndot if abs(old.ndot) < 0.99 * _RAD_PER_MIN2 else 0.0
    change = old.nddot if abs(old.nddot) >= 1e-10 * _RAD_PER_MIN2 / 1440 else 0.0
    new = Satrec()
    new.sgp4init(
        WGS72, "i", number, sgp4_days(epoch), bstar, drift, change, max(eccentricity, least_eccentricity),
        perigee, inclination, anomaly, motion, node,
    )  # fmt: skip
    new.classification, new.intldesg, new.elnum, new.revnum = "U", old.intldesg, old.elnum, old.revnum
    lines = list(export_tle(new))
    if any(len(line) != LINE_LENGTH for line in lines):
        raise InputError(f"{one.name}: its elements do not fit the columns of a TLE")
    return lines


def graphml_text(
    constellation: Constellation, snapshot: Snapshot, assignment: Sequence[int] | None = None
) -> str:
    """One slot's satellites and the links that are up. `assignment` adds each switch's controller."""
    import networkx as nx

    graph = nx.Graph(slot=snapshot.slot, time=snapshot.time.isoformat())
    for plane, satellites in enumerate(constellation.planes):
        for at in satellites:
            x, y, z = snapshot.positions_km[at].tolist()
            graph.add_node(
                at,
                name=constellation.names[at],
                plane=plane,
                latitude_deg=math.degrees(math.atan2(z, math.hypot(x, y))),
                longitude_deg=math.degrees(math.atan2(y, x)),
                altitude_km=float(np.linalg.norm([x, y, z])) - EARTH_RADIUS_KM,
                x_km=x,
                y_km=y,
                z_km=z,
                requests=float(snapshot.requests[at]),
                down=at in snapshot.down,
                **({} if assignment is None else {"controller": assignment[at]}),
            )
    for (a, b), delay_ms in zip(snapshot.links.tolist(), snapshot.link_delay_ms.tolist(), strict=True):
        graph.add_edge(a, b, delay_ms=delay_ms)
    file = io.BytesIO()
    nx.write_graphml_xml(graph, file, named_key_ids=True)
    return file.getvalue().decode()
