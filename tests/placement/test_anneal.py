"""The default solver against exhaustive search, and its budget."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from mgmt_plane.placement.anneal import cooling
from mgmt_plane.placement.anneal import solver as annealing
from mgmt_plane.placement.costs import evaluate
from mgmt_plane.placement.problem import Decision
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
