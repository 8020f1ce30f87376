"""Settings that follow a constellation's size."""

import pytest

import leoctl
from mgmt_plane.network.export import tle_text
from mgmt_plane.network.sizing import scaled_weights
from mgmt_plane.network.snapshot import Constellation
from mgmt_plane.planning.plan import plan
from mgmt_plane.planning.planner import Planner
from mgmt_plane.scenario.loading import shipped_names


def element_file(folder, name):
    (folder / "sky.tle").write_text(tle_text(Constellation(leoctl.load_scenario(name))))
    return folder / "sky.tle"


def test_an_element_file_gets_what_the_user_left_open(tmp_path):
    file = element_file(tmp_path, "telesat")
    sized = leoctl.load_scenario(file)
    assert sized.control.controllers == 18
    assert sized.weights == leoctl.load_scenario("telesat", ["weights.flow_setup=0"]).weights
    own = leoctl.load_scenario(file, ["control.controllers=16", "weights.sync=0.002"])
    assert (own.control.controllers, own.weights.sync, own.weights.migration) == (16, 0.002, 0.001)


def test_a_scenario_file_and_a_small_element_file_keep_the_papers_settings(tmp_path):
    element_file(tmp_path, "telesat")
    (tmp_path / "mine.toml").write_text('[constellation]\nfile = "sky.tle"\n')
    found = [leoctl.load_scenario(tmp_path / "mine.toml")]
    found.append(leoctl.load_scenario(element_file(tmp_path, "iridium")))
    assert [(one.control.controllers, one.weights.sync) for one in found] == [(8, 0.002)] * 2


@pytest.mark.parametrize("name", ["telesat", "kuiper", "starlink"])
def test_the_large_shipped_scenarios_have_the_scaled_weights(name):
    scenario = leoctl.load_scenario(name)
    scaled = scaled_weights(scenario.constellation.satellites, scenario.control.controllers)
    assert scaled == scenario.weights.model_dump(include=set(scaled))


@pytest.mark.parametrize("name", shipped_names())
def test_the_default_solver_responds_no_later_than_mdpc(name):
    scenario = leoctl.load_scenario(name, ["time.slots=2", "control.only_on=satellites"])
    scenario = leoctl.load_scenario(scenario, {"control.controllers": scenario.control.bounds[1]})
    ours, theirs = (
        [slot.costs for slot in plan(Planner(scenario, solver, 0))] for solver in ("anneal", "mdpc")
    )
    for cost in ["response_ms", *["flow_setup_ms"] * (name in ("telesat", "kuiper", "starlink"))]:
        assert sum(getattr(one, cost) for one in ours) <= sum(getattr(one, cost) for one in theirs)
