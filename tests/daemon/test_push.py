from types import SimpleNamespace

import numpy as np
import pytest

from mgmt_plane.daemon.push import Pusher
from mgmt_plane.placement.problem import Decision


@pytest.mark.parametrize(("connected", "most"), [(None, 17.5), ({0, 1}, 17.5), ({0, 2}, 175)])
def test_only_connections_still_to_be_made_limit_the_dilation(connected, most):
    """Switch 1 is 10 ms from the controller, and switch 2 is 100 ms. A round trip may take 3.5 s."""
    stats = {} if connected is None else {0: SimpleNamespace(connected=connected)}
    fleet = SimpleNamespace(stats=stats, testbed=SimpleNamespace(wiring=list))
    snapshot = SimpleNamespace(paths=SimpleNamespace(delay_ms=np.array([[0, 10, 100]])))
    assert Pusher(fleet).max_dilation(snapshot, Decision((0,), (0, 0, 0))) == most
