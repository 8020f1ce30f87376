import pytest

from emulation.dilation import STEP, busiest, highest_rate, least_dilation
from mgmt_plane.errors import RunError
from mgmt_plane.network.snapshot import Constellation
from mgmt_plane.scenario import load_scenario


@pytest.mark.parametrize("limit_per_s", [450, 1400, 9000])
def test_the_search_ends_within_a_step_of_the_limit(limit_per_s):
    assert limit_per_s / STEP < highest_rate(lambda rate: rate <= limit_per_s, 38_000) <= limit_per_s


def test_a_slow_machine_is_tried_at_lower_rates():
    assert highest_rate(lambda rate: rate <= 120, 38_000) == 100
    with pytest.raises(RunError, match="too busy"):
        highest_rate(lambda rate: False, 38_000)


def test_one_stall_does_not_end_the_search():
    outcomes = iter([True, False, True, False, False, True])
    assert highest_rate(lambda rate: next(outcomes), 600) == 600


def test_a_load_that_the_machine_carries_is_not_dilated():
    assert least_dilation(950, 950) == 1
    assert least_dilation(38_000, 1000) == 47.5
    with pytest.raises(RunError, match=r"lower emulation\.load_scale"):
        least_dilation(1e7, 1000)


def test_a_surge_makes_its_slot_the_busiest():
    surge = "surges=[{latitude_deg=0, longitude_deg=0, requests_per_s=1e6, first_slot=3, last_slot=3}]"
    assert busiest(Constellation(load_scenario("paper-72", ["time.slots=6", surge]))).slot == 3
