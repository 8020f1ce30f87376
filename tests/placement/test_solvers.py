"""What every built-in solver owes its caller."""

import json
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mgmt_plane.errors import InputError
from mgmt_plane.placement.feasible import solve_feasibly
from mgmt_plane.placement.solvers import BUILT_IN, make_solver
from mgmt_plane.planning.planner import Planner
from mgmt_plane.scenario import load_scenario
from tests.placement.instances import SHAPES, instance, scenario

EVERY_SOLVER = pytest.mark.parametrize("name", BUILT_IN)
SHORT = {"ga": {"generations": 10}, "anneal": {"effort": 0.02}, "spda": {"samples": 2}}


@EVERY_SOLVER
@settings(max_examples=15)
@given(st.integers(0, 2**32 - 1), st.sampled_from(SHAPES[:5]), st.booleans())
def test_decisions_are_feasible_while_k_changes(name, seed, shape, traffic):
    satellites = shape[0] * shape[1]
    solver = make_solver(name, scenario(*shape, shape[0], **SHORT), seed)
    for count in (1 + seed % satellites, 1, satellites):
        _, problem = instance(seed, shape, count, traffic)
        problem.check(solve_feasibly(solver, problem))
        free = replace(problem, pinned=frozenset(), excluded=frozenset())
        free.check(solver.solve(free))


def decisions(name, seed, break_at=None):
    shape = (2, 3, 2) if name in ("exact", "spda") else (4, 6, 4)
    settings = scenario(
        *shape, traffic={"half_angle_deg": 60}, time={"start": "2022-01-01T10:00:00Z"}, **SHORT
    )
    planner = Planner(settings, name, seed)
    state, found = planner.first(), []
    for slot in range(6):
        if slot == break_at:
            saved = json.loads(json.dumps(planner.solver(name).save_state()))
            assert saved is not None
            planner = Planner(settings, name, seed)
            planner.solver(name).load_state(saved)
        proposal = planner.propose(state, fall_back=False)
        found.append(proposal.decision)
        state = planner.after(proposal)
    return found


@EVERY_SOLVER
def test_one_seed_gives_one_result_even_across_a_break(name):
    assert decisions(name, 7) == decisions(name, 7) == decisions(name, 7, break_at=3)


@pytest.mark.parametrize("name", ["anneal", "ga"])
def test_another_seed_gives_another_result(name):
    assert decisions(name, 7) != decisions(name, 8)


@pytest.mark.parametrize(
    ("name", "overrides", "cause"),
    [
        *(
            (name, ["control.controllers=auto"], "cannot choose the number")
            for name in ("ga", "mafst", "mdpc", "spda")
        ),
        ("softleo", ["control.controllers=5"], "needs 8, not 5"),
        ("exact", [], "72 satellites with 8 controllers"),
        ("mafst", ["constellation.planes=40", "constellation.per_plane=40"], "2,560,000 variables"),
        ("spda", ["spda.samples=200"], "lower spda.samples"),
        ("nobody", [], "choose from anneal, ga"),
    ],
)
def test_a_solver_refuses_at_once_what_it_cannot_do(name, overrides, cause):
    with pytest.raises(InputError, match=cause):
        make_solver(name, load_scenario("paper-72", overrides), 0)
