import pytest

from emulation.calibration.rig import rigged
from emulation.preflight import check
from mgmt_plane.network.snapshot import Constellation
from mgmt_plane.scenario import load_scenario
from tests.support.daemon import SMALL, emulation


@pytest.fixture(scope="module")
def constellation():
    return Constellation(load_scenario("paper-72", SMALL[1::2]))


@pytest.fixture(scope="module")
def rig(tmp_path_factory, constellation):
    """Twelve satellites, with no daemon."""
    with emulation(tmp_path_factory.mktemp("rig")) as machine, pytest.MonkeyPatch.context() as patch:
        patch.setenv("LEOCTL_RUNTIME_DIR", str(machine.runtime))
        with rigged(constellation, check(constellation.scenario.emulation, 12, 3)) as network:
            yield network
