"""Failures, partitions and solvers that misbehave."""

import json
from dataclasses import replace

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mgmt_plane.errors import InputError
from mgmt_plane.network.faults import Faults
from mgmt_plane.placement.solvers import DEFAULT_SOLVER
from mgmt_plane.planning.plan import plan
from mgmt_plane.planning.planner import Policy, describe
from mgmt_plane.results.reading import SLOT_FORMAT

SOME = st.frozensets(st.integers(0, 11), max_size=12)
FEW = st.frozensets(st.integers(0, 11), max_size=2)


@pytest.mark.parametrize("solver", ["tests.daemon.solvers:Careless", DEFAULT_SOLVER])
@settings(max_examples=120)
@given(
    cut=st.frozensets(st.integers(0, 23)),
    down=FEW | SOME,
    drained=FEW | SOME,
    pinned=FEW,
    count=st.integers(2, 12),
)
def test_every_part_that_can_have_a_controller_gets_one(
    small_planner, solver, cut, down, drained, pinned, count
):
    planner = small_planner(solver=solver)
    links = [tuple(link) for link in planner.constellation.links.tolist()]
    faults = Faults(satellites=down, links=frozenset(links[number] for number in cut))
    state = planner.after(planner.propose(planner.first()))
    policy = Policy(solver, count, pinned=pinned, drained=drained, faults=faults)
    proposal = planner.propose(replace(state, policy=policy), fall_back=False)
    placed, assignment = set(proposal.decision.controllers), proposal.decision.assignment

    graph = nx.Graph(links)
    graph.remove_edges_from(faults.links)
    graph.remove_nodes_from(down)
    hosts = set(graph) - drained
    assert pinned & hosts <= placed <= hosts
    assert len(placed) == min(count, len(hosts))
    parts = list(nx.connected_components(graph))
    if any(part & hosts and not part & placed for part in parts):  # Only for want of controllers.
        assert all(len(part & placed) <= max(1, len(part & pinned & hosts)) for part in parts)
    for part in parts:
        assert {assignment[switch] for switch in part} <= (part & placed or {-1})
        assert part & placed or any("no controller can serve" in warning for warning in proposal.warnings)
    assert all(assignment[switch] == -1 for switch in down)
    costs = json.loads(SLOT_FORMAT.dump_json(describe(proposal)))["costs"]
    assert None not in costs.values()  # Infinity and NaN would be null.
    planner.propose(replace(planner.after(proposal), policy=Policy(solver)), fall_back=False)


def test_timed_events_hold_from_their_slot_until_restored(small_planner):
    events = (
        'events=[{slot=1,action="fail",satellite=4},{slot=2,action="fail",link=[1,0]},'
        '{slot=3,action="restore",satellite=4},{slot=0,action="fail",controller=7}]'
    )
    records = list(plan(small_planner(events, "time.slots=4", "control.controllers=10")))
    assert [record.assignment[4] == -1 for record in records] == [False, True, True, False]
    assert [record.requests[4] == 0 for record in records] == [False, True, True, False]
    assert [sorted(record.faults.links) for record in records] == [[], [], [(0, 1)], [(0, 1)]]
    assert all(7 not in record.controllers and record.assignment[7] >= 0 for record in records)


@pytest.mark.parametrize(
    ("element", "cause"),
    [
        ("satellite=12", "there is no satellite 12"),
        ("link=[0,6]", r"no link 0-6: satellite 0 is linked to \[1, 3, 4, 8\]"),
    ],
)
def test_an_event_for_something_that_does_not_exist_is_refused(small_planner, element, cause):
    with pytest.raises(InputError, match=cause):
        small_planner(f'events=[{{slot=1,action="fail",{element}}}]')


def test_a_solver_that_fails_or_overruns_leaves_the_last_decision(small_planner):
    planner = small_planner(solver="tests.daemon.solvers:Unreliable")
    proposal = first = planner.propose(planner.first())
    for cause in ("ZeroDivisionError: oops", "3 distinct controllers", "took more than 0.5 s", "still busy"):
        proposal = planner.propose(planner.after(proposal), limit_s=0.5)
        assert proposal.decision == first.decision
        assert cause in proposal.warnings[0]


@pytest.mark.parametrize(("capacity", "overloaded", "unavoidable"), [(1e6, False, False), (100, True, True)])
def test_overload_is_reported(small_planner, capacity, overloaded, unavoidable):
    (record,) = plan(small_planner("time.slots=1", f"control.capacity_per_s={capacity}"))
    assert (bool(record.overloaded), record.overload_unavoidable) == (overloaded, unavoidable)
