"""Corrects the next slot's forecast by what the controllers counted in this one."""

from collections import Counter
from dataclasses import replace

import numpy as np

from mgmt_plane.daemon.fleet import Fleet
from mgmt_plane.daemon.scaling import Scaling
from mgmt_plane.network.snapshot import Snapshot
from mgmt_plane.planning.planner import SlotState

# A count this many standard deviations from the forecast is not put down to chance.
SIGNIFICANT = 3.0


class Feedback:
    def __init__(self, fleet: Fleet, scaling: Scaling) -> None:
        self._fleet, self._scaling = fleet, scaling
        self._before: Counter[int] = Counter()
        self._counts: Counter[int] = Counter()
        self._backlog: dict[int, float] = {}
        self._since = self._counted_s = 0.0

    def start(self, now: float) -> None:
        self._before, self._since, self._counted_s = self._fleet.packet_ins.copy(), now, 0.0

    def stop(self, now: float) -> None:
        """Read the counters while the load is still on."""
        self._counts, self._counted_s = self._fleet.packet_ins - self._before, now - self._since
        scale = self._scaling.scenario.emulation.load_scale
        # One request in the queue is the one in service.
        queues = {site: stats.queue_length - 1 for site, stats in self._fleet.stats.items()}
        self._backlog = {site: waiting / scale for site, waiting in queues.items() if waiting > 0}

    def correct(self, state: SlotState, forecast: Snapshot) -> SlotState:
        """`state` is the next slot's, and `forecast` the model's own snapshot of the counted slot."""
        settings = self._scaling.scenario.feedback
        if not settings.enabled or self._counted_s <= 0:
            return state
        counted_per_request = self._scaling.rate_factor * self._counted_s / forecast.duration_s
        expected = forecast.requests * counted_per_request
        excess = np.array([self._counts[switch] for switch in range(forecast.satellites)]) - expected
        excess[np.abs(excess) < SIGNIFICANT * np.sqrt(expected + 1)] = 0
        correction = settings.gain * excess / counted_per_request
        for switch, earlier in state.correction.items():
            correction[switch] += (1 - settings.gain) * earlier
        kept = {switch: change for switch, change in enumerate(correction.tolist()) if abs(change) >= 1}
        return replace(state, backlog=self._backlog, correction=kept)
