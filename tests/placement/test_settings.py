"""The keys for a changing number of controllers and for changing weights."""

import pytest
from pytest import approx

from mgmt_plane.errors import InputError
from mgmt_plane.planning.plan import plan
from mgmt_plane.planning.planner import Planner
from mgmt_plane.scenario import load_scenario

SCHEDULE = "weights.schedule=[{slot = 1, sync = 1}, {slot = 3, response = 0}]"


def test_each_slot_is_scored_with_its_own_weights_and_the_cost_of_its_controllers():
    scenario = load_scenario("paper-72", [SCHEDULE, "time.slots=4", "control.controller_cost=2"])
    slots = list(plan(Planner(scenario, "softleo", 0)))
    for slot, (response, sync) in zip(slots, [(1, 0.002), (1, 1), (1, 1), (0, 1)], strict=True):
        costs = slot.costs
        expected = 0.001 * costs.load_balance + response * costs.response_ms + sync * costs.sync_ms + 8 * 2
        assert costs.objective == approx(expected)


def test_a_number_overrides_auto():
    control = load_scenario("paper-72", ["control.controllers=auto", "control.min_controllers=3"]).control
    assert control.bounds == (3, 16)
    assert control.model_copy(update={"controllers": 20}).bounds == (20, 20)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (
            ["control.controllers=many"],
            "control.controllers: must be a whole number from 1 up, or \"auto\", not 'many'",
        ),
        (["control.controllers=0"], "control.controllers: must be"),
        (["control.controllers=true"], "control.controllers: "),
        (["control.min_controllers=20"], r"min_controllers \(20\) cannot exceed max_controllers \(16\)"),
        (
            ["control.controllers=auto", "control.min_controllers=80", "control.max_controllers=90"],
            "control.min_controllers: 80",
        ),
        (["weights.schedule=[{slot = 5}, {slot = 5}]"], "weights.schedule: slots must rise"),
        (["weights.schedule=[{slot = 5, sync = -1}]"], "weights.schedule.0.sync"),
    ],
)
def test_bad_settings_are_named(overrides, message):
    with pytest.raises(InputError, match=message):
        load_scenario("paper-72", overrides)
