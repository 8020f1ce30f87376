import pytest

from tests.support.daemon import SMALL
from tests.support.soak import soak


@pytest.mark.emulation
@pytest.mark.parametrize(("framework", "kills"), [("ryu", 1), ("os-ken", 0)])
def test_a_short_soak(tmp_path, framework, kills):
    settings = ["--set", "time.slot_seconds=4", "--set", f"emulation.framework={framework}"]
    seen = soak(tmp_path, [*SMALL, *settings], slots=4, handovers=40, kills=kills)
    assert seen["slots"] >= 4
    assert seen["sent"] > 1000
