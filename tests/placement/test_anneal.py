"""The default solver against exhaustive search, and its budget."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from mgmt_plane.placement.anneal import cooling, halves
from mgmt_plane.placement.anneal import solver as annealing
from mgmt_plane.placement.costs import evaluate
from mgmt_plane.placement.pieces import cut_hot_switches
from mgmt_plane.placement.problem import Decision, Share
from mgmt_plane.placement.solvers import DEFAULT_SOLVER, make_solver
from mgmt_plane.planning.plan import plan
from mgmt_plane.planning.planner import Planner
from mgmt_plane.scenario import load_scenario
from tests.placement.instances import instance, scenario


def objective(name, settings, problem, seed=0):
    decision = make_solver(name, settings, seed).solve(problem)
    problem.check(decision)
    return evaluate(problem, decision).objective


@pytest.mark.parametrize("seed", range(6))
def test_exact_agrees_with_a_plain_loop_over_the_cost_model(seed):
    settings, problem = instance(seed, (2, 2))
    fewest, most = problem.control.bounds
    least = min(
        evaluate(problem, Decision(sites, assignment)).objective
        for count in range(fewest, most + 1)
        for sites in itertools.combinations(range(4), count)
        if problem.pinned <= set(sites) and problem.excluded.isdisjoint(sites)
        for assignment in itertools.product(sites, repeat=4)
    )
    assert objective("exact", settings, problem) == approx(least, rel=1e-12)


def test_it_equals_exact_on_tiny_instances():
    missed = {}
    for seed in range(250):
        settings, problem = instance(seed)
        ours, best = objective(DEFAULT_SOLVER, settings, problem, seed), objective("exact", settings, problem)
        if ours != approx(best, rel=1e-9):
            missed[seed] = ours, best
    assert missed == {}


@pytest.mark.parametrize("model", ["paper", "fluid", "steady"])
def test_it_beats_the_papers_solver(model):
    settings = load_scenario(
        "paper-72", ["time.slots=12", "time.start=2022-01-01T02:00:00Z", f"control.queue_model={model}"]
    )
    ours, theirs = (
        sum(slot.costs.objective for slot in plan(Planner(settings, name, 0)))
        for name in (DEFAULT_SOLVER, "ga")
    )
    assert ours < theirs - 12 * 10


def test_it_honours_pins_and_exclusions_itself():
    settings, problem = instance(1, (8, 9), 8)
    solver = make_solver(DEFAULT_SOLVER, settings, 0)
    liked = frozenset(solver.solve(problem).controllers)
    pinned = frozenset(sorted(set(range(72)) - liked)[:3])
    sites = set(solver.solve(replace(problem, pinned=pinned, excluded=liked)).controllers)
    assert len(sites) == 8 and pinned <= sites and sites.isdisjoint(liked)


def test_a_cold_start_with_many_controllers_is_near_a_longer_search():
    settings, problem = instance(12, (8, 9), 40)
    assert problem.previous is None and problem.pinned
    longer = objective(DEFAULT_SOLVER, scenario(anneal={"effort": 20}), problem)
    assert objective(DEFAULT_SOLVER, settings, problem) == approx(longer, rel=0.05)


def test_a_dearer_controller_means_fewer_within_the_bounds():
    def counts(cost):
        auto = ["control.controllers=auto", "control.min_controllers=4", "control.max_controllers=12"]
        settings = load_scenario("paper-72", [*auto, "time.slots=4", f"control.controller_cost={cost}"])
        return [len(slot.controllers) for slot in plan(Planner(settings, DEFAULT_SOLVER, 0))]

    assert min(counts(0)) > max(counts(8)) and max(counts(0)) <= 12
    assert counts(1000) == [4] * 4


def test_it_finds_its_way_within_wide_bounds():
    auto = [
        "control.controllers=auto",
        "control.max_controllers=500",
        "weights.load_balance=0",
        "time.slots=4",
    ]
    wide, narrow = (
        list(plan(Planner(load_scenario("paper-72", auto + more), DEFAULT_SOLVER, 0)))[-1]
        for more in ([], ["control.max_controllers=16"])
    )
    assert abs(len(wide.controllers) - len(narrow.controllers)) <= 2


class Clock:
    """Moves a millisecond whenever it is read."""

    def __init__(self):
        self.readings = 0

    def perf_counter(self):
        self.readings += 1
        return self.readings / 1000


def test_a_deadline_ends_a_long_search_with_a_good_answer(monkeypatch):
    _, problem = instance(1, (8, 9), 8)
    solver = make_solver(DEFAULT_SOLVER, scenario(anneal={"effort": 1e6, "budget_ms": 100}), 0)
    usual = objective(DEFAULT_SOLVER, scenario(), problem)
    clock = Clock()
    for module in (annealing, cooling):
        monkeypatch.setattr(module, "time", clock)
    decision = solver.solve(problem)
    assert 95 <= clock.readings <= 105
    assert evaluate(problem, decision).objective < 1.05 * usual


def test_a_deadline_that_is_already_past_still_gives_a_feasible_answer():
    _, problem = instance(3, (8, 9), 8)
    hurried = objective(DEFAULT_SOLVER, scenario(anneal={"budget_ms": 1e-6}), problem)
    assert hurried > objective(DEFAULT_SOLVER, scenario(), problem)


def test_a_deadline_that_is_not_reached_changes_nothing():
    _, problem = instance(2, (8, 9), 8)
    free, watched = (make_solver(DEFAULT_SOLVER, scenario(anneal=own), 0) for own in ({}, {"budget_ms": 1e7}))
    assert free.solve(problem) == watched.solve(problem)


def test_the_discount_buys_more_reassignments():
    def moved(discount):
        settings = load_scenario("paper-72", ["time.slots=20", f"anneal.reassignment_discount={discount}"])
        return np.sum([slot.reassignments for slot in plan(Planner(settings, DEFAULT_SOLVER, 0))])

    assert moved(0.9) > 1.3 * moved(0)


def noon(*overrides):
    settings = load_scenario("tuned-72", ["time.slots=4", "time.start=2022-01-01T12:00:00Z", *overrides])
    return list(plan(Planner(settings, DEFAULT_SOLVER, 0)))


def test_sharing_ends_an_overload_that_no_whole_switch_could_avoid():
    assert any(slot.overload_unavoidable for slot in noon("control.share_switches=false"))
    slots = noon()
    assert any(slot.shares for slot in slots) and not any(slot.overloaded for slot in slots)
    assert np.mean([slot.costs.response_ms for slot in slots]) <= 22


def test_a_weight_on_flow_setup_shortens_it():
    def setup_ms(weight):
        return sum(slot.costs.flow_setup_ms for slot in noon(f"weights.flow_setup={weight}"))

    assert setup_ms(0.3) < setup_ms(0)


def test_planning_for_bursts_leaves_headroom():
    def fullest(burst):
        most = 0
        for slot in noon(f"anneal.burst={burst}"):
            switches, sites, fractions = slot.decision.serving()
            most += np.bincount(sites, np.array(slot.requests)[switches] * fractions).max()
        return most

    assert fullest(100) < fullest(1)


def test_shares_that_are_in_force_are_where_the_search_starts():
    _, problem = instance(1, (2, 3), 3, sharing=True)
    problem = replace(problem, snapshot=replace(problem.snapshot, requests=np.full(6, 300_000.0)))
    before = Decision((0, 1, 2), (0,) * 6, (Share(4, 1, 19 / 64), Share(4, 2, 1 / 4), Share(5, 2, 3 / 4)))
    pieces = cut_hot_switches(problem)
    assert pieces.decision(before.controllers, pieces.servers(before).tolist()) == before


def test_two_threads_give_one_result_as_good_as_one_threads(monkeypatch):
    shape = ["constellation.planes=20", "constellation.per_plane=20", "constellation.phasing=1"]
    settings = load_scenario("starlink", [*shape, "control.controllers=32", "time.slots=2"])

    def slots():
        return list(plan(Planner(settings, DEFAULT_SOLVER, 0)))

    first, again = slots(), slots()
    assert [slot.decision for slot in first] == [slot.decision for slot in again]
    monkeypatch.setattr(halves, "FROM_CONTROLLERS", 1000)
    assert first[0].costs.objective < 1.05 * slots()[0].costs.objective
