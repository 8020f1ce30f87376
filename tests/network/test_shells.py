"""Shells, planes and links are found in files whose make-up is known."""

import math
import random
from collections import Counter
from datetime import timedelta

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mgmt_plane.errors import InputError
from tests.network.files import EPOCH, FORMS, as_tle, constellation, numbers, orbit, save, shell

STAR = shell([11] * 6)


def planes_of(sizes, first=1000):
    return [[first + 100 * plane + at for at in range(size)] for plane, size in enumerate(sizes)]


def reasons(found):
    return {one.number: one.reason for one in found.layout.left_out}


@given(
    sizes=st.lists(st.integers(5, 14), min_size=3, max_size=9),
    spread=st.sampled_from([180, 360]),
    seed=st.integers(0, 99),
)
def test_unequal_planes_in_any_order(folder, sizes, spread, seed):
    written, noise = shell(sizes, spread=spread), random.Random(seed)
    for o in written:
        o["RA_OF_ASC_NODE"] = (o["RA_OF_ASC_NODE"] - 20 + noise.uniform(-0.4, 0.4)) % 360
    noise.shuffle(written)
    found = constellation(save(folder, as_tle(written)), "control.controllers=1")
    assert numbers(found) == planes_of(sizes)
    plane_of = [plane for plane, size in enumerate(sizes) for _ in range(size)]
    expected = {(plane, plane): size for plane, size in enumerate(sizes)}
    expected |= {(plane, plane + 1): min(sizes[plane : plane + 2]) for plane in range(len(sizes) - 1)}
    if spread == 360:
        expected[0, len(sizes) - 1] = min(sizes[0], sizes[-1])
    assert Counter((plane_of[a], plane_of[b]) for a, b in found.links) == expected
    assert np.bincount(found.links.ravel()).max() <= 4


def test_all_forms_give_one_constellation(folder):
    found = [constellation(save(folder, write(STAR))) for write in FORMS.values()]
    assert len(found[0].links) == 66 + 55
    for other in found[1:]:
        assert (other.names, other.links.tolist()) == (found[0].names, found[0].links.tolist())


def test_what_is_left_out_and_why(folder):
    strays = {
        "spare": orbit(1, node=20, phase=5),
        "spare or in transit": orbit(2, altitude_km=765, node=50, phase=20),
        "debris": orbit(3, node=50, phase=60, OBJECT_NAME="SAT 3 DEB"),
        "between planes": orbit(4, node=35),
        "in no shell": orbit(5, inclination=51.6),
        "eccentric": orbit(6, altitude_km=3000, ECCENTRICITY=0.2),
        "SGP4 fails": orbit(7, altitude_km=200, epoch=EPOCH - timedelta(days=10), BSTAR=0.05),
        "repeated": orbit(1000, node=300, epoch=EPOCH - timedelta(days=1)),
    }
    found = constellation(save(folder, as_tle([*strays.values(), *STAR])))
    assert numbers(found) == planes_of([11] * 6)
    assert reasons(found) == {o["NORAD_CAT_ID"]: reason for reason, o in strays.items()}


def test_epochs_weeks_apart_are_brought_to_one_time(folder):
    # The node drifts at -1.5 J2 (R/a)² n cos i: 4.5° a day here, which is almost a plane's spacing.
    written = shell([6] * 36, spread=360, altitude_km=550, inclination=53)
    late = written[2]
    drift_deg = -1.5 * 1.082616e-3 * (6378.135 / 6928.135) ** 2 * late["MEAN_MOTION"] * 360 * 0.601815
    late |= {"EPOCH": str(EPOCH + timedelta(days=20)), "RA_OF_ASC_NODE": (20 + 20 * drift_deg) % 360}
    found = constellation(save(folder, as_tle(written)))
    assert [sorted(plane) for plane in numbers(found)] == planes_of([6] * 36)
    assert "more than 14 days from the start for SAT 1002" in found.warnings[0]


@pytest.mark.parametrize("inclination", [53, 53.2])
def test_shells_seven_km_apart(folder, inclination):
    written = shell([8] * 5, 10_000, 360, altitude_km=547, inclination=inclination)
    written += shell([10] * 6, 20_000, 360, altitude_km=540, inclination=53)
    written += [orbit(at, 350, 53, node=100, phase=at) for at in range(1, 21)]  # A batch just launched.
    path = save(folder, as_tle(written))
    largest = constellation(path)
    assert numbers(largest) == planes_of([10] * 6, 20_000)
    assert reasons(largest) == dict.fromkeys(range(1, 21), "spare or in transit")
    assert "--set constellation.shell=N" in largest.warnings[0]
    assert numbers(constellation(path, "constellation.shell=1")) == planes_of([8] * 5, 10_000)
    with pytest.raises(InputError, match="shell is 2, and the file has shells 0 to 1"):
        constellation(path, "constellation.shell=2")


def test_planes_stacked_in_altitude_are_one_shell(folder):
    written = [
        orbit(1000 + 100 * plane + at, 1180 + 4 * (plane * 5 % 12), node=15 * plane, phase=36 * at)
        for plane in range(12)
        for at in range(10)
    ]
    assert numbers(constellation(save(folder, as_tle(written)))) == planes_of([10] * 12)


def test_wide_planes_of_three(folder):
    written = [
        orbit(1000 + 100 * plane + at, 1414, 52, node=45 * plane + (0, 1, 7)[at], phase=120 * at + 60 * plane)
        for plane in range(8)
        for at in range(3)
    ]
    found = constellation(save(folder, as_tle(written)))
    assert numbers(found) == planes_of([3] * 8)
    assert "the Earth blocks" in found.warnings[0]


def test_generated_sets_that_share_one_number(folder):
    assert constellation(save(folder, as_tle([o | {"NORAD_CAT_ID": 99_999} for o in STAR]))).satellites == 66


@pytest.mark.parametrize(
    "written",
    [
        [orbit(at, 400 + 37 * at, 10 + 3 * at, node=50 * at) for at in range(1, 30)],
        [orbit(at, 420, 51.6, phase=at / 100) for at in range(1, 10)],
        [orbit(1, OBJECT_NAME="CZ-4 R/B")],
    ],
    ids=["scattered", "docked", "debris"],
)
def test_no_constellation(folder, written):
    with pytest.raises(InputError, match="there is no constellation"):
        constellation(save(folder, as_tle(written)))


def test_a_start_far_from_the_epoch(folder):
    path = save(folder, as_tle(STAR))
    assert constellation(path).warnings == []
    assert "starts 31 days after" in constellation(path, "time.start=2024-04-15T12:00:00").warnings[0]
    assert "ends 60 days after" in constellation(path, "time.slot_seconds=3600").warnings[0]


def test_a_satellite_that_decays_during_the_run_is_named_and_down(folder):
    written = shell([20] * 4, altitude_km=300)
    written[3]["BSTAR"] = 0.5
    found = constellation(save(folder, as_tle(written)), "traffic.min_elevation_deg=0")
    assert any("SGP4 fails on SAT 1003 (id 3" in warning for warning in found.warnings)
    assert found.snapshot(0).down == frozenset()
    for slot in (1439, 100_000):
        late = found.snapshot(slot)
        assert late.down == {3}
        assert 3 not in late.links and late.requests[3] == 0
        assert np.linalg.norm(late.positions_km[3]) == pytest.approx(6678, abs=30)


@st.composite
def scattered_walkers(draw):
    """A pattern as a tool or an operator leaves it, and strays that are no part of it."""
    noise = random.Random(draw(st.integers(0, 10**6)))
    planes, size = noise.choice(
        [(noise.randint(3, 12), noise.randint(4, 14))] * 3 + [(18, 20), (36, 8), (72, 6)]
    )
    spread = noise.choice([180, 360]) if planes <= 18 else 360
    altitude, inclination = noise.uniform(500, 1500), noise.uniform(30, 100)
    tilt, turn, start = noise.uniform(0, 0.15), noise.uniform(0, 360), noise.uniform(0, 360)
    by_plane, by_satellite = noise.choice([0, 0.02, 0.05]), noise.choice([0, 0.01, 0.05])
    off_km, off_node = noise.choice([0, 0.5, 1, 2]), noise.choice([0, 0.2, 0.5])
    phasing, written = noise.randrange(planes), []
    for plane in range(planes):
        node = start + spread * plane / planes + noise.uniform(-off_node, off_node) / 2
        own = inclination + tilt * math.sin(math.radians(node + turn)) + noise.uniform(-by_plane, by_plane)
        written += [
            orbit(
                1000 + 100 * plane + at,
                altitude + noise.uniform(-off_km, off_km),
                own + noise.uniform(-by_satellite, by_satellite),
                node + noise.uniform(-off_node, off_node),
                360 * (at + phasing * plane / planes + noise.uniform(-0.03, 0.03)) / size,
            )
            for at in range(size)
        ]
    strays = [
        orbit(1, altitude - noise.uniform(15, 150), inclination, start, 10),  # Parked below a plane.
        orbit(2, altitude, inclination, start + spread / planes / 2, 20),  # Between two planes.
        orbit(3, altitude, inclination + noise.choice([-1, 1]), start, 30),
        *(
            orbit(at, noise.uniform(1550, 2000), noise.uniform(0, 110), noise.uniform(0, 360))
            for at in range(4, noise.randint(4, 30))
        ),
    ]
    return noise.sample(written + strays, len(written + strays)), [size] * planes, spread == 180, len(strays)


@settings(max_examples=70)
@given(scattered_walkers())
def test_a_scattered_walker_shell_is_recovered_exactly(folder, case):
    written, sizes, star, strays = case
    found = constellation(save(folder, as_tle(written)))
    assert numbers(found) == planes_of(sizes)
    assert (found.layout.star, len(found.layout.shells), len(found.layout.left_out)) == (star, 1, strays)
    assert len(found.links) == 2 * sum(sizes) - star * sizes[0]


def test_two_shells_at_one_altitude_stay_apart(folder):
    written = shell([8] * 6, 10_000, 360, inclination=53)
    written += [
        o | {"RA_OF_ASC_NODE": o["RA_OF_ASC_NODE"] + 30}
        for o in shell([7] * 6, 20_000, 360, inclination=53.2)
    ]
    assert [len(one.members) for one in constellation(save(folder, as_tle(written))).layout.shells] == [
        48,
        42,
    ]


@pytest.mark.parametrize("seed", range(5))
def test_launches_spread_over_many_planes_are_linked_to_their_nearest(folder, seed):
    noise = random.Random(seed)
    places = [
        (start + 1.25 * noise.randrange(24), noise.uniform(0, 360))
        for start in (0, 70, 200)
        for _ in range(40)
    ]
    written = [orbit(100 + at, noise.gauss(630, 0.4), 51.9, *place) for at, place in enumerate(places)]
    climbing = [orbit(at, 450 + 9 * at, 51.89, 100, 20 * at) for at in range(1, 16)]
    found = constellation(save(folder, as_tle(written + climbing)))
    assert reasons(found) == dict.fromkeys(range(1, 16), "spare or in transit")
    graph = nx.Graph(found.links.tolist())
    assert len(graph) == 120 and nx.is_connected(graph) and max(dict(graph.degree).values()) == 4
    # Against positions from SGP4, over one orbit.
    paths_km = np.hstack([found.positions_km(EPOCH + timedelta(minutes=4.05 * step)) for step in range(24)])
    apart = np.linalg.norm(paths_km[:, None] - paths_km, axis=2) + np.diag([np.inf] * 120)
    assert all(min(apart[at, list(graph[at])]) < 1.02 * apart[at].min() for at in graph)
