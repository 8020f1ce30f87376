from dataclasses import replace

import numpy as np
import pytest

from mgmt_plane.errors import InputError
from mgmt_plane.network.paths import shortest_paths
from mgmt_plane.placement.problem import Decision
from mgmt_plane.planning.planner import Planner
from mgmt_plane.results import cold_pings
from mgmt_plane.results.folder import RunFolder
from mgmt_plane.results.reading import open_run
from mgmt_plane.scenario import load_scenario
from tests.support.commands import leoctl

NO_HOP_DELAYS = [f"control.{key}_ms=0" for key in ("processing", "forwarding", "transmission")]


@pytest.mark.parametrize(
    ("assignment", "setup_ms"),
    [
        # Out: switch 0 asks 1, switch 2 asks 3. Back: switch 3 asks 3, switch 1 asks 1.
        ((1, 1, 3, 3), ((2 * 1 + 2 * 100) + (0 + 0) + 4 * 0.5) / 2),
        # The path comes back into the first domain, whose flows are there by then.
        ((0, 1, 1, 0), ((0 + 0) + (2 * 111 + 2 * 10) + 4 * 0.5) / 2),
    ],
)
def test_a_flow_waits_once_in_each_domain(assignment, setup_ms):
    planner = Planner(load_scenario("teaching", NO_HOP_DELAYS), "mdpc", 0)
    problem = planner.build_problem(planner.first())
    line = shortest_paths(4, np.array([[0, 1], [1, 2], [2, 3]]), np.array([1.0, 10, 100]))
    problem = replace(problem, snapshot=replace(problem.snapshot, paths=line))
    decision = Decision(tuple(sorted(set(assignment))), assignment)
    assert cold_pings.predicted_wait_ms(problem, decision, (0, 3), 0.5) == pytest.approx(setup_ms)


def test_flows_are_read_back_and_damage_is_named(tmp_path):
    written = [cold_pings.ColdPing(0, 1, 2, 3.5, 4.25), cold_pings.ColdPing(1, 2, 3, 7.0, np.nan)]
    with RunFolder.create(tmp_path, load_scenario("teaching"), "mdpc", 0) as folder:
        folder.append(cold_pings.FILE_NAME, cold_pings.CSV_HEADER + cold_pings.csv_rows(written))
        assert repr(cold_pings.read_cold_pings(open_run(tmp_path))) == repr(written)
        folder.append(cold_pings.FILE_NAME, "1,2\n")
    with pytest.raises(InputError, match=r"flows\.csv, line 4"):
        cold_pings.read_cold_pings(open_run(tmp_path))


def test_emulations_are_not_spread_over_workers():
    assert "one at a time" in leoctl("compare", "--emulate", "--workers", 2, expect=2).stderr
