import pytest

from harness.daemon import SMALL
from harness.soak import soak


@pytest.mark.emulation
def test_a_short_soak(tmp_path):
    seen = soak(tmp_path, [*SMALL, "--set", "time.slot_seconds=3"], slots=6, handovers=40, kills=1)
    assert seen["slots"] >= 6
    assert seen["sent"] > 1000
