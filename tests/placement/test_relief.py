"""Taking load off overloaded controllers. Loads are counted here from the decision alone."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from mgmt_plane.placement.problem import Decision, Share
from mgmt_plane.placement.relief import relieve
from mgmt_plane.planning.planner import Planner
from mgmt_plane.scenario import load_scenario

SETTINGS = ["control.controllers=auto", "control.capacity_per_s=1000", "control.share_switches=true"]
TWO = Decision((0, 6), (0,) * 6 + (6,) * 6)


@pytest.fixture(scope="module")
def pose():
    planner = Planner(load_scenario("teaching", SETTINGS), "anneal", 0)
    problem = planner.build_problem(planner.first())

    def posed(rates, backlog=None, excluded=(), **control):
        requests, waiting = np.zeros((2, 12))
        requests[list(rates)], waiting[list(backlog or {})] = [*rates.values()], [*(backlog or {}).values()]
        return replace(
            problem,
            snapshot=replace(problem.snapshot, requests=60 * requests),
            control=problem.control.model_copy(update={"max_controllers": 8} | control),
            backlog=waiting,
            excluded=frozenset(excluded),
        )

    return posed


def load_of(decision, rates):
    load = Counter()
    for switch, rate in rates.items():
        load[decision.assignment[switch]] += rate
    for share in decision.shares:
        load[share.controller] += share.fraction * rates.get(share.switch, 0)
        load[decision.assignment[share.switch]] -= share.fraction * rates.get(share.switch, 0)
    return load


def test_without_overload_nothing_changes(pose):
    assert relieve(pose({0: 900, 6: 100}), TWO, 0.8, 1000) is TWO


def test_a_share_shifts_before_any_switch_moves(pose):
    shared = replace(TWO, shares=(Share(1, 6, 0.125),))
    after = relieve(pose({1: 640, 2: 560}), shared, 0.8, 1000)
    assert after == replace(TWO, shares=(Share(1, 6, 0.625),))  # 560 + 240 stay.


def test_a_switch_moves_before_a_controller_starts(pose):
    rates = {1: 500, 2: 400, 3: 300}
    after = relieve(pose(rates, share_switches=False), TWO, 0.8, 1000)
    assert (after.controllers, load_of(after, rates)) == ((0, 6), {0: 700, 6: 500})


def test_a_backlog_gets_room_and_distant_controllers_are_passed_over(pose):
    rates = {1: 640}
    after = relieve(pose(rates, {0: 1440}), TWO, 0.8, 1)
    assert load_of(after, rates) == {0: 320, 1: 320}  # 800 less 1,440 in 3 s.


def test_at_the_limit_even_a_distant_controller_helps(pose):
    rates = {1: 1600}
    after = relieve(pose(rates, max_controllers=2), TWO, 0.8, 1)
    assert load_of(after, rates) == {0: 950, 6: 650}


@pytest.mark.parametrize("seed", range(40))
def test_any_relief_is_feasible_and_overloads_nobody_else(pose, seed):
    rng = np.random.default_rng(seed)
    rates, sharing = dict(enumerate(rng.exponential(250, 12) * (rng.random(12) < 0.8))), bool(seed % 2)
    problem = pose(rates, {0: 900 * rng.random()}, {1, 2, 7}, share_switches=sharing)
    after = relieve(problem, TWO, 0.8, 200 * rng.random())
    replace(problem, pinned=frozenset(TWO.controllers)).check(after)
    before, load = load_of(TWO, rates), load_of(after, rates)
    assert max(load.values()) <= max(950, *before.values()) + 1e-6
    assert not sharing or max(load.values()) <= 1000
