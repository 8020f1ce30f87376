import pytest

from emulation.calibration.rig import rigged
from emulation.host import check
from harness.daemon import SMALL, emulation
from mgmt_plane.network.snapshot import Constellation
from mgmt_plane.scenario import load_scenario


@pytest.fixture(scope="module")
def sky():
    return Constellation(load_scenario("paper-72", SMALL[1::2]))


@pytest.fixture(scope="module")
def rig(tmp_path_factory, sky):
    """Twelve satellites, with no daemon."""
    with emulation(tmp_path_factory.mktemp("rig")) as machine, pytest.MonkeyPatch.context() as patch:
        patch.setenv("LEOCTL_RUNTIME_DIR", str(machine.runtime))
        with rigged(sky, check(sky.scenario.emulation, 12, 3)) as network:
            yield network
