"""The queue models: how many requests a new one finds waiting at its controller.

To add one, give it a number and a branch here, and its name in `ControlSettings.queue_model`. The costs and
every solver then use it. Its answer must not fall when the surplus rises.
"""

import numpy as np

from mgmt_plane.arrays import Floats, compiled
from mgmt_plane.placement.kernels import inner

PAPER, FLUID = range(2)
QUEUE_MODELS = {"paper": PAPER, "fluid": FLUID}


@inner
def ahead(model: int, backlog: float, surplus: float) -> float:
    """`backlog` is inherited from the previous slot; `surplus` is this slot's load less its capacity."""
    if model == PAPER:
        return backlog
    # The mean of max(0, backlog + surplus·u) for u from 0 to 1.
    if backlog + surplus >= 0:
        return backlog + surplus / 2
    return backlog * backlog / (-2 * surplus)


@compiled
def requests_ahead(model: int, backlog: Floats, surplus: Floats) -> Floats:
    found = np.empty(len(backlog))
    for site in range(len(backlog)):
        found[site] = ahead(model, backlog[site], surplus[site])
    return found
