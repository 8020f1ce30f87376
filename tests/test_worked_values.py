"""The model against values from a separate implementation: delays to 0.01 %, the rest to 0.5 %."""

import numpy as np
import pytest
from pytest import approx

from mgmt_plane.network.snapshot import Constellation
from mgmt_plane.placement.costs import evaluate
from mgmt_plane.placement.problem import Decision, Problem
from mgmt_plane.scenario import load_scenario

DELAYS, OTHERS = 1e-4, 5e-3
SCENARIO = load_scenario("paper-72")


def by_plane(last):
    controllers = (0, 9, 18, 27, 36, 45, 54, last)
    return Decision(controllers, tuple(controllers[switch // 9] for switch in range(72)))


def test_geometry_of_the_first_slot():
    snapshot = Constellation(SCENARIO).snapshot(0)
    assert len(snapshot.links) == 144
    assert snapshot.positions_km[0] == approx([-1327.663, -7034.787, -9.540], abs=0.01)
    assert snapshot.paths.delay_ms[0, [1, 9, 40]] == approx([16.3397, 18.2768, 110.4860], rel=DELAYS)
    assert snapshot.paths.hops[0, 40] == 8


@pytest.mark.parametrize(
    ("slot", "served", "offered", "busiest", "most"),
    [
        (0, 694_006, 796_016, 1, 100_627),
        (1, 678_137, 799_430, 1, 106_119),
        (600, 1_554_515, 2_138_302, 65, 352_890),
    ],
)
def test_traffic(slot, served, offered, busiest, most):
    snapshot = Constellation(SCENARIO).snapshot(slot)
    assert snapshot.requests.argmax() == busiest
    found = [snapshot.requests.sum(), snapshot.offered, snapshot.requests.max()]
    assert found == approx([served, offered, most], rel=OTHERS)


@pytest.mark.parametrize(
    ("slot", "previous", "last", "waiting", "others", "delays_ms"),
    [
        (0, None, 63, 0, [58_632, 81.959, 145.27], [0, 0, 2339.428]),
        (1, by_plane(63), 64, 0, [52_848, 73.914, 137.25], [816.340, 1960.340, 2469.344]),
        (600, None, 63, 1000, [174_610, 87.329, 266.58], [0, 0, 2322.592]),
    ],
)
def test_costs(slot, previous, last, waiting, others, delays_ms):
    backlog = np.zeros(72)
    backlog[9] = waiting
    snapshot = Constellation(SCENARIO).snapshot(slot)
    costs = evaluate(Problem(snapshot, SCENARIO.control, SCENARIO.weights, previous, backlog), by_plane(last))
    assert [costs.load_balance, costs.response_ms, costs.objective] == approx(others, rel=OTHERS)
    assert [costs.migration_ms, costs.reassignment_ms, costs.sync_ms] == approx(delays_ms, rel=DELAYS)
