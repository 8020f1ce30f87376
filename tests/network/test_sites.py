"""Controllers on the ground and in higher orbits, from the model."""

import json
from dataclasses import replace
from itertools import pairwise

import networkx as nx
import numpy as np
import pytest

import leoctl
from mgmt_plane.daemon.control.actions import Action, Satellite
from mgmt_plane.daemon.control.replanning import replan
from mgmt_plane.network.earth.uplinks import UNCOVERED, Uplinks
from mgmt_plane.network.snapshot import Constellation
from mgmt_plane.placement.costs import evaluate, predict
from mgmt_plane.planning.planner import Planner
from mgmt_plane.scenario.events import Element
from tests.support.commands import leoctl as command

GEO = [{"kind": "geo", "longitude_deg": degrees} for degrees in (0, 120, 240)]
MEO = {"kind": "walker", "planes": 1, "per_plane": 2, "altitude_km": 9000, "inclination_deg": 30}
DELHI = {"name": "Delhi", "latitude_deg": 28.61, "longitude_deg": 77.21}
GROUND = {"kind": "ground", "station": "delhi"}
MIXED = {"sites": [GROUND | {"capacity_per_s": 9000}, GEO[0], MEO], "ground.stations": [DELHI]}


def planner_for(settings, scenario="teaching", solver="anneal"):
    return Planner(leoctl.load_scenario(scenario, settings), solver, 0)


def problem_at(planner, slot):
    return planner.build_problem(replace(planner.first(), slot=slot))


@pytest.mark.parametrize(("slot", "worked_ms"), [(0, 248.81), (720, 247.77)])
def test_three_geostationary_sites_give_the_worked_round_trip(slot, worked_ms):
    problem = problem_at(planner_for({"sites": GEO}, "paper-72"), slot)
    masters, snapshot = problem.assign_nearest([72, 73, 74]).assignment, problem.snapshot
    round_trips_ms = 2 * snapshot.paths.delay_ms[masters, range(72)]
    assert np.average(round_trips_ms, weights=snapshot.requests) == pytest.approx(worked_ms, abs=0.05)


@pytest.mark.parametrize("slot", [0, 20, 55])
def test_paths_are_the_shortest_that_pass_through_no_site(slot):
    snapshot = problem_at(planner_for(MIXED), slot).snapshot
    graph, paths = nx.Graph(), snapshot.paths
    graph.add_nodes_from(range(16))
    for ends, delays_ms in (
        (snapshot.links, snapshot.link_delay_ms),
        (snapshot.site_links.ends, snapshot.site_links.delay_ms),
    ):
        graph.add_weighted_edges_from((*pair, ms) for pair, ms in zip(ends.tolist(), delays_ms, strict=True))
    for one, other in np.ndindex(16, 16):
        allowed = graph.subgraph({*range(12), one, other})
        if not nx.has_path(allowed, one, other):
            assert np.isinf(paths.delay_ms[one, other])
            continue
        way = [one]
        while way[-1] != other:
            way.append(int(paths.towards[other, way[-1]]))
        shortest_ms = nx.dijkstra_path_length(allowed, one, other)
        assert (nx.path_weight(allowed, way, "weight"), paths.delay_ms[one, other]) == pytest.approx(
            [shortest_ms] * 2
        )
        assert paths.hops[one, other] == len(way) - 1


def test_two_ground_sites_are_as_far_apart_as_rtt_finds_their_stations():
    stations = (
        '[{name="a", latitude_deg=28.6, longitude_deg=77.2}, {name="b", latitude_deg=48, longitude_deg=2}]'
    )
    settings = [
        f"ground.stations={stations}",
        'sites=[{kind="ground", station="a"}, {kind="ground", station="b"}]',
    ]
    flags = [word for setting in settings for word in ("--set", setting)]
    found = json.loads(
        command("rtt", "teaching", *flags, "--between", "a", "b", "--slots", "3", "--json").stdout
    )
    ours_ms = [
        2 * problem_at(planner_for(settings), slot).snapshot.paths.delay_ms[12, 13] for slot in range(3)
    ]
    assert ours_ms == pytest.approx([one["rtt_ms"] for one in found], abs=1e-3)


def test_a_site_serves_at_its_own_capacity():
    problem = problem_at(planner_for(MIXED | {"control.queue_model": "steady"}), 0)
    problem = replace(problem, snapshot=replace(problem.snapshot, requests=np.eye(12)[3] * 4500 * 60))
    # Half loaded: M/D/1 waits half a service.
    assert predict(problem, problem.assign_nearest([12])).queue_ms == pytest.approx(0.5 / 9, rel=1e-3)


@pytest.mark.parametrize("seed", range(8))
def test_anneal_equals_exact_with_sites_of_unequal_capacity(seed):
    rng = np.random.default_rng(seed)
    sites = [site | {"capacity_per_s": rng.choice([300, 3000, 30_000]).item()} for site in MIXED["sites"]]
    settings = MIXED | {"sites": sites, "control.controllers": 2, "control.on_satellites": bool(seed % 4)}
    settings |= {"control.capacity_per_s": 1200, "control.queue_model": ["steady", "fluid"][seed % 2]}
    settings |= {"weights.load_balance": 0.0001 * (seed % 3), "weights.flow_setup": 0.1}
    annealing, exact = (planner_for(settings, solver=name) for name in ("anneal", "exact"))
    state, used = replace(exact.first(), slot=int(rng.integers(1000))), set()
    for _ in range(2):
        ours, best = annealing.propose(state), exact.propose(state, fall_back=False)
        assert evaluate(ours.problem, ours.decision).objective == pytest.approx(
            evaluate(best.problem, best.decision).objective
        )
        state, used = exact.after(best), used.union(best.decision.controllers)
    assert seed % 4 or min(used) >= 12


def test_a_site_that_is_cut_off_hosts_nothing_and_changes_of_its_link_are_counted(tmp_path):
    settings = {
        "sites": [GROUND],
        "ground.stations": [DELHI],
        "control.on_satellites": False,
        "control.controllers": 1,
    }
    records = list(
        leoctl.plan(
            "paper-72", overrides=settings | {"ground.min_elevation_deg": 20}, slots=30, out=tmp_path
        ).slots()
    )
    assert {record.controllers for record in records} == {(72,), ()}
    for before, record in pairwise(records):
        (old,), (new,) = before.uplinks, record.uplinks
        assert bool(record.controllers) == (new >= 0) == ("no site can be reached" not in record.warnings)
        assert record.site_link_changes == 72 * (min(old, new) >= 0 and old != new)
    plain = leoctl.plan(
        "paper-72", overrides=settings | {"ground.min_elevation_deg": 0}, slots=12, out=tmp_path / "low"
    )
    assert {record.site_link_changes for record in plain.slots()} == {0, 72}


def test_operators_pin_drain_and_fail_sites():
    planner = planner_for(MIXED)
    pinned = replan(planner, planner.propose(planner.first()), Action("pin", Satellite(satellite=13)))
    assert 13 in pinned.decision.controllers
    for element in (Element(controller=13), Element(satellite=13)):
        assert 13 not in replan(planner, pinned, Action("fail", element)).decision.controllers
    entry = int(pinned.problem.snapshot.paths.towards[0, 13])
    assert (
        replan(planner, pinned, Action("fail", Element(link=(entry, 13)))).problem.snapshot.paths.towards[
            0, 13
        ]
        != entry
    )
    with pytest.raises(leoctl.InputError, match="ids run from 0 to 15"):
        replan(planner, pinned, Action("drain", Satellite(satellite=16)))


def test_a_target_and_sharing_take_sites_alone():
    settings = {"sites": [GEO[0], GEO[1], MEO], "control.on_satellites": False, "control.controllers": "auto"}
    settings |= {"control.target_ms": 500, "control.capacity_per_s": 900, "control.share_switches": True}
    planner = planner_for(settings | {"control.queue_model": "steady", "weights.load_balance": 0})
    proposal = planner.propose(planner.first())
    assert (
        len(proposal.decision.controllers) == np.ceil(proposal.problem.snapshot.requests.sum() / 60 / 900) > 1
    )
    assert min(proposal.decision.controllers) >= 12 and proposal.decision.shares and not proposal.warnings


@pytest.mark.parametrize(
    ("settings", "solver", "said"),
    [
        (
            MIXED | {"sites": [GEO[0], GROUND | {"station": "Deli"}]},
            "anneal",
            r"sites.1.station: there is no station 'Deli'",
        ),
        (
            {"sites": [MEO | {"altitude_km": 3000}]},
            "anneal",
            r"sites.0.altitude_km: an orbit at 3,000 km is inside the shell",
        ),
        (
            {"sites": GEO[:2], "control.on_satellites": False},
            "anneal",
            "control.controllers: 3 controllers, but only 2 sites",
        ),
        ({"control.on_satellites": False}, "anneal", "but only 0 sites"),
        ({"sites": [MEO | {"planes": 200}]}, "anneal", "sites: 400 are over the limit of 256"),
        ({"sites": [{"kind": "geo"}]}, "anneal", 'kind "geo" needs longitude_deg'),
        ({"sites": GEO}, "ga", "solver ga places controllers on satellites alone"),
    ],
)
def test_what_cannot_be_is_refused_with_its_key(settings, solver, said):
    with pytest.raises(leoctl.InputError, match=said):
        planner_for(settings, solver=solver)


def test_czml_and_the_report_show_sites(tmp_path):
    leoctl.plan(
        "teaching",
        overrides=MIXED | {"control.on_satellites": False, "time.slot_seconds": 900},
        slots=6,
        out=tmp_path / "run",
    )
    command("export", tmp_path / "run", "--czml", tmp_path / "run.czml")
    packets = {packet["id"]: packet for packet in json.loads((tmp_path / "run.czml").read_text())}
    assert packets["site/13"]["position"]["cartesian"][1:4] == [42_164_170, 0, 0]
    assert packets["site/12"]["name"] == "ground site Delhi" and "label" in packets["site/12"]
    command("report", tmp_path / "run", "--out", tmp_path / "report.html")
    assert "change their link to a site" in (tmp_path / "report.html").read_text()


def test_each_station_that_is_out_of_sight_has_its_own_warning():
    poles = [{"name": name, "latitude_deg": at, "longitude_deg": 0} for name, at in (("N", 90), ("S", -90))]
    (slot,) = leoctl.plan(overrides={"ground.stations": poles}, slots=1).slots()
    assert [one.partition(":")[0][-1] for one in slot.warnings if "in sight" in one] == ["N", "S"]


def test_a_station_that_only_carries_a_site_is_not_warned_of():
    def warnings(**settings):
        ground = Constellation(leoctl.load_scenario("sites-72", settings)).ground
        return ground.warnings(Uplinks((UNCOVERED,) * len(ground.stations)))

    assert warnings() == warnings(**{"control.only_on": "geo"}) == []
    (said,) = warnings(measurements=[{"tool": "ping", "source": "lagos", "destination": "h0"}])
    assert said == "no satellite is in sight of Lagos: unreachable in this slot"


def test_a_sweep_says_what_its_slots_warn_of(undrawn, tmp_path, caplog):
    pole = {"name": "Pole", "latitude_deg": 90, "longitude_deg": 0}
    settings = {"ground.stations": [pole], "time.slots": 2}
    leoctl.sweep(overrides=settings, vary={"control.controllers": [8]}, out=tmp_path)
    assert '2 slots have warnings, such as "no satellite is in sight of Pole' in caplog.text
