import json

import numpy as np
import pytest

import leoctl
from tests.support import commands
from tests.support.apps import slow_once, working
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


@pytest.mark.parametrize("framework", ["ryu", "os-ken"])
def test_a_run_on_the_reference_processor_shows_a_slow_handler_and_records_its_interval(tmp_path, framework):
    times = {"base_ms": 0.2, "ratios": [0.5, 1.5], "error": 0.1}
    keys = {"service": "reference", "service_times": times}
    (tmp_path / "calibration.json").write_text(
        json.dumps({"format_version": 1, "rho_ms": 0.1, "emulation": keys})
    )
    changes = [f"emulation.framework={framework}", "emulation.window_seconds=1", "control.controllers=1"]
    flags = ["--calibration", tmp_path, "--app", slow_once(tmp_path, 10), "--solver", "mdpc", "--slots", 1]
    with emulation(tmp_path / "run") as machine:
        settings = (word for change in changes for word in ("--set", change))
        printed = machine.leoctl("emulate", "teaching", *flags, *settings, "--out", machine.out).stdout
    run = leoctl.open_run(tmp_path / "run")
    (slot,), service_ms = run.slots(), np.sort(run.request_columns()["service_ms"]) * 0.025
    assert (slot.measured.lost, slot.measured.duplicated, slot.measured.reference.job_version) == (0, 0, 1)
    assert service_ms[-2] > 5 * np.median(service_ms) and service_ms[-1] >= 5
    assert slot.expected_low.response_ms < slot.expected.response_ms < slot.expected_high.response_ms
    assert f"between {slot.expected_low.response_ms:.1f} and" in printed
    commands.leoctl("export", run.path, "--csv", tmp_path / "slots.csv")
    assert ",shares,expected_low_response_ms," in (tmp_path / "slots.csv").read_text()
