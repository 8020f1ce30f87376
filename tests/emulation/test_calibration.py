import pytest

from emulation.calibration.experiment import measure
from emulation.host import check
from harness.daemon import emulation
from mgmt_plane.calibration.fit import fit_rho
from mgmt_plane.scenario.emulation import EmulationSettings

pytestmark = pytest.mark.emulation


def test_rho_follows_the_capacity(tmp_path, monkeypatch):
    host = check(EmulationSettings(), 13, 1)
    with emulation(tmp_path) as machine:
        monkeypatch.setenv("LEOCTL_RUNTIME_DIR", str(machine.runtime))
        # Slow controllers, so that a burst lasts far longer than a stall of the machine.
        fast, slow = (measure(host, capacity_per_s, (2, 3, 5), 1) for capacity_per_s in (80, 40))
    fast_ms, slow_ms = (fit_rho(found.samples).rho_ms for found in (fast, slow))
    assert slow_ms / fast_ms == pytest.approx(2, rel=0.2)
    # Of 20 requests that arrive together, the average one has 9.5 ahead of it.
    assert slow_ms * 5**2 == pytest.approx(9.5 * 1000 / 40, rel=0.15)
    assert slow.drain_ratio == pytest.approx(1, rel=0.25)
