"""Shared switches, flow set-up and the floor on response, against answers found another way."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from mgmt_plane.errors import RunError
from mgmt_plane.network.faults import Faults
from mgmt_plane.placement.costs import evaluate, loads, next_backlog, predict
from mgmt_plane.placement.feasible import solve_feasibly
from mgmt_plane.placement.floor import slot_floor
from mgmt_plane.placement.problem import UNASSIGNED, Decision, Problem, Share
from mgmt_plane.planning.planner import Planner, describe
from mgmt_plane.results.summary import overload_remedy, summarise
from tests.placement.instances import constellation, instance, random_decision, scenario

SHARED = Decision((0, 2), (0, 0, 2, 2), (Share(0, 2, 0.25),))


def ring(requests, previous=None, **control):
    """Four satellites, each equally far from the next."""
    free = dict.fromkeys(("processing_ms", "forwarding_ms", "transmission_ms", "rho_ms"), 0)
    settings = scenario(1, 4, control={"share_switches": True, "queue_model": "fluid"} | free | control)
    snapshot = replace(constellation(1, 4).snapshot(0), requests=np.array(requests, float))
    return Problem(snapshot, settings.control, settings.weights, previous, np.zeros(4))


class Fixed:
    def __init__(self, decision):
        self.solve = lambda problem: decision


def test_a_helper_takes_its_fraction_of_the_load_at_its_own_distance():
    problem = ring([400_000, 0, 0, 0], rho_ms=1)
    assert loads(problem, SHARED).tolist() == [300_000, 0, 100_000, 0]
    assert next_backlog(problem, SHARED).tolist() == [60_000, 0, 0, 0]
    # The master has two switches and a mean backlog of 7.5 s; the helper has three switches.
    expected_ms = 0.75 * (2**2 + 7500) + 0.25 * (3**2 + 2 * problem.snapshot.paths.delay_ms[0, 2])
    assert predict(problem, SHARED).response_ms == approx(expected_ms)


def test_only_a_new_helper_costs_a_reassignment():
    problem = ring([400_000, 0, 0, 0], replace(SHARED, shares=()))
    assert evaluate(problem, SHARED).reassignment_ms == approx(6 * problem.snapshot.paths.delay_ms[0, 2])
    resized = replace(SHARED, shares=(Share(0, 2, 0.5),))
    assert evaluate(replace(problem, previous=SHARED), resized).reassignment_ms == 0


@pytest.mark.parametrize(
    ("shares", "cause"),
    [
        ([(4, 2, 0.5)], "does not exist"),
        ([(0, 0, 0.5)], "other than its master"),
        ([(0, 1, 0.5)], "must be a controller"),
        ([(0, 2, 0.1), (0, 2, 0.1)], "twice"),
        *(([(0, 2, fraction)], "above 0") for fraction in (0, 1, -0.5, float("nan"))),
    ],
)
def test_impossible_shares_are_refused(shares, cause):
    with pytest.raises(RunError, match=cause):
        ring([1] * 4).check(replace(SHARED, shares=tuple(Share(*share) for share in shares)))


def test_shares_need_the_setting():
    ring([1] * 4).check(SHARED)
    with pytest.raises(RunError, match="share_switches is off"):
        ring([1] * 4, share_switches=False).check(SHARED)


def test_a_share_follows_a_drained_helper_and_returns_from_one_out_of_reach():
    problem = ring([1] * 4)
    moved = solve_feasibly(Fixed(SHARED), replace(problem, excluded=frozenset({1, 2})))
    assert moved == Decision((0, 3), (0, 0, 3, 3), (Share(0, 3, 0.25),))
    split = Faults(links=frozenset({(1, 2), (0, 3)})).degrade(problem.snapshot)
    kept = solve_feasibly(Fixed(SHARED), replace(problem, snapshot=split, previous=SHARED))
    assert kept == replace(SHARED, shares=())


def test_shares_stay_in_force_when_the_solver_fails():
    planner = Planner(scenario(1, 4, control={"share_switches": True}), "mdpc", 0)
    planner.solver("mdpc").inner = Fixed(Decision((), ()))
    record = describe(planner.propose(replace(planner.first(), previous=SHARED)))
    assert record.decision == SHARED and "stays in force" in record.warnings[0]


def walked_setup_ms(snapshot, masters):
    total_ms = weight = 0.0
    for source, end in itertools.permutations(range(snapshot.satellites), 2):
        if np.isfinite(snapshot.paths.delay_ms[source, end]):
            path = [source]
            while path[-1] != end:
                path.append(snapshot.paths.towards[end, path[-1]])
            asking = [source, *(b for a, b in itertools.pairwise(path) if masters[a] != masters[b])]
            waits_ms = [
                2 * snapshot.paths.delay_ms[masters[n], n] for n in asking if masters[n] != UNASSIGNED
            ]
            total_ms += snapshot.requests[source] * snapshot.requests[end] * sum(waits_ms)
            weight += snapshot.requests[source] * snapshot.requests[end]
    return total_ms / weight if weight else 0.0


@pytest.mark.parametrize("seed", range(12))
def test_flow_setup_equals_a_walk_along_every_path(seed):
    _, problem = instance(seed, [(1, 7), (4, 5)][seed % 2], 3, traffic=seed != 5, constrained=False)
    snapshot = Faults(satellites=frozenset([0, 3][: seed % 3])).degrade(problem.snapshot)
    problem = replace(problem, snapshot=snapshot, excluded=snapshot.down)
    decision = random_decision(np.random.default_rng(seed), snapshot.satellites, 3)
    decision = solve_feasibly(Fixed(decision), problem)
    assert evaluate(problem, decision).flow_setup_ms == approx(walked_setup_ms(snapshot, decision.assignment))


@pytest.mark.parametrize("seed", range(12))
def test_no_decision_beats_the_floor(seed):
    _, problem = instance(seed, (2, 2), 2)
    heavy = replace(problem.snapshot, requests=problem.snapshot.requests * (1 + seed % 4))
    problem = replace(problem, snapshot=heavy)
    decisions = [
        Decision(sites, masters)
        for sites in itertools.combinations(range(4), 2)
        for masters in itertools.product(sites, repeat=4)
    ]
    least_ms = min(predict(problem, decision).response_ms for decision in decisions)
    assert 0 < slot_floor(problem, decisions[0]).response_ms <= least_ms + 1e-9


@pytest.mark.parametrize(
    ("control", "wait_ms", "remedy"),
    [
        ({"share_switches": False}, 45_000, "control.share_switches=true, control.controllers=3 or more"),
        ({}, 7500, "set control.controllers=3 or more"),
    ],
)
def test_an_overload_has_a_floor_and_a_remedy(control, wait_ms, remedy):
    problem, planner = ring([600_000, 0, 0, 0], **control), Planner(scenario(1, 4), "mdpc", 0)
    proposal = replace(planner.adopt(planner.first(), replace(SHARED, shares=())), problem=problem)
    summary = summarise([describe(proposal)] * 2)
    assert summary.floor.response_ms == summary.floor.wait_ms == approx(wait_ms)
    assert summary.unavoidably_overloaded_slots == 2
    assert overload_remedy(summary, problem.control).endswith(remedy)
