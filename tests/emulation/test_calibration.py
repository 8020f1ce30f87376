import json

import numpy as np
import pytest

from tests.support.apps import working
from tests.support.daemon import emulation

pytestmark = pytest.mark.emulation
SIZES = np.array([3, 4, 6])
# Of n requests that arrive together, the average one has (n − 1)/2 ahead of it. This is that, fitted by m².
RHO_PER_SERVICE = ((SIZES * (SIZES - 1) - 1) / 2 * SIZES**2).sum() / (SIZES**4).sum()


def calibrate(out, *arguments):
    with emulation(out) as machine:
        flags = ["--sizes", ",".join(map(str, SIZES)), "--repeats", 1, "--out", out, "--json"]
        return json.loads(machine.leoctl("calibrate", *flags, *arguments).stdout)


def test_a_paced_rho_follows_from_the_capacity_and_says_so(tmp_path):
    # A slow controller, so that a burst lasts far longer than a stall of the machine.
    found = calibrate(tmp_path, "--set", "control.capacity_per_s=50")
    assert found["rho_ms"] == pytest.approx(RHO_PER_SERVICE * 1000 / 50, rel=0.15)
    assert found["capacity_per_s"] is None
    assert any("follows from that setting" in warning for warning in found["warnings"])


def test_rho_follows_the_work_of_ryus_own_learning_switch(tmp_path):
    learning = ["--app", "ryu.app.simple_switch_13", "--set", "control.routing=false"]
    quick = calibrate(tmp_path / "quick", *learning)
    slow = calibrate(tmp_path / "slow", *learning, "--app", working(tmp_path, 4))
    assert slow["rho_ms"] - quick["rho_ms"] == pytest.approx(RHO_PER_SERVICE * 4, rel=0.2)
    assert 1000 / slow["capacity_per_s"] - 1000 / quick["capacity_per_s"] == pytest.approx(4, rel=0.2)
    assert (quick["pings_lost"], slow["pings_lost"]) == (0, 0)
    assert (quick["processing_ms"] is None) == (quick["conditions"]["links"] == "relay")
