import pytest

from mgmt_plane.planning.planner import Planner
from mgmt_plane.scenario import load_scenario
from tests.support.daemon import SMALL


@pytest.fixture(scope="session")
def small_planner():
    def make(*overrides, solver="tests.daemon.solvers:Careless"):
        return Planner(load_scenario("paper-72", [*SMALL[1::2], *overrides]), solver, 0)

    return make
