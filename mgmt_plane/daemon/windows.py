"""Chooses how long and how slowly each window is played, and whether it is played again.

An automatic window's length is settled before it begins, by queuing theory, and checked by what it measured.
Watching the mean and stopping once it looked sure would end windows early in their lucky stretches.
"""

import math
import os
from dataclasses import dataclass, replace

import numpy as np

from mgmt_plane.daemon.arrivals import longest_window_s
from mgmt_plane.daemon.recording.verdict import AUTOMATIC_SHARE
from mgmt_plane.planning.planner import Proposal
from mgmt_plane.results.intervals import NORMAL_QUANTILE, half_width
from mgmt_plane.results.records import Measured
from mgmt_plane.results.window import Window
from mgmt_plane.runtime.arrays import Floats
from mgmt_plane.scenario import Scenario
from mgmt_plane.scenario.emulation import MAX_DILATION

PRECISION = 0.03  # Half the interval of the mean response, as a share of it.
AIMED_PRECISION = 0.95 * PRECISION  # So that few windows turn out too short.
MIN_COUNTED = 400
CLEAR_OVERLOAD = 1.02  # No length would give such a controller's wait a mean.
GUESSED_VARIATION = 0.2  # Of real work, until it is learned.
MAX_TRIES, MAX_AUTOMATIC_TRIES = 3, 6
TOO_SHORT = "too_short"
IMPRECISE = "the window ended before its mean response was known to within 3 %"

FIRST_RATE_PER_CORE = 300.0
SLOWER = 1.3  # At least, after a window that the machine has spoiled.
AIMED_ADDED = 0.0045  # The emulator's share of the mean response. At 1 % the window is played again.


@dataclass(frozen=True)
class Demand:
    """What a decision is expected to meet, in model time."""

    response_ms: float
    warm_up_s: float
    counted_s: float


class Windows:
    def __init__(self, scenario: Scenario, usual: Window) -> None:
        self._scenario, self._usual, settings = scenario, usual, scenario.emulation
        self._adapts = settings.automatic and settings.time_dilation == "auto"
        self.carried_per_s = FIRST_RATE_PER_CORE * min(4, os.cpu_count() or 1)  # The real rate to play at.
        self._too_fast_per_s = math.inf  # The latest that spoiled a window. It is slowly forgotten.
        self._added_ms = 1.0  # The least that the emulator has added to a mean response, in real time.

    def first(self, proposal: Proposal, offered_per_s: Floats, event_s: float | None = None) -> Window | None:
        """None for the one that the scenario states. `event_s` is when its first timed event is due."""
        if not self._scenario.emulation.automatic:
            seconds, slot_s = self._usual.seconds, self._scenario.time.slot_seconds
            start_s = min((event_s or 0) - seconds / 2, slot_s - seconds)
            return replace(self._usual, start_s=start_s) if start_s > 0 else None
        demand, rate_per_s = (
            expected_demand(self._scenario, proposal, offered_per_s),
            float(offered_per_s.sum()),
        )
        longest_s = longest_window_s(self._scenario, rate_per_s)
        warm_up_s = min(demand.warm_up_s, longest_s / 2)
        seconds = min(longest_s, math.ceil(1000 * (warm_up_s + demand.counted_s)) / 1000)
        needed = max(rate_per_s / self.carried_per_s, self._added_ms / AIMED_ADDED / demand.response_ms)
        dilation = _rounded(needed) if self._adapts else self._usual.dilation
        window = Window(seconds, dilation, self._usual.load_scale, warm_up_s)
        if event_s is None:
            return window
        return self._open_ended(
            replace(window, start_s=max(0.0, event_s - seconds), tail_s=seconds), rate_per_s
        )

    def again(self, window: Window, seen: Measured, rate_per_s: float) -> Window | None:
        """How to play the window that measured this once more, if at all."""
        settings = self._scenario.emulation
        slower = self._learn(window, seen, rate_per_s) if self._adapts else 1
        tries = MAX_AUTOMATIC_TRIES if self._adapts else MAX_TRIES
        if settings.window_seconds is None or len(seen.earlier_tries) + 1 >= tries:
            return None
        if seen.spoiled:
            window = self._open_ended(window, rate_per_s) if window.tail_s else window
            return replace(
                window, dilation=_rounded(slower * window.dilation) if slower > 1 else window.dilation
            )
        longest_s = longest_window_s(self._scenario, rate_per_s)
        # A loss would not come again, and must stay on record.
        final = seen.lost or window.tail_s or window.seconds >= longest_s
        if not settings.automatic or final or not is_imprecise(seen):
            return None
        counted_s = (window.seconds - window.warm_up_s) * max(1.5, (_precision(seen) / AIMED_PRECISION) ** 2)
        return replace(window, seconds=min(longest_s, window.warm_up_s + counted_s))

    def _open_ended(self, window: Window, rate_per_s: float) -> Window:
        """Nobody knows how long a repair will take, so the daemon ends this one once it is over."""
        longest_s = longest_window_s(self._scenario, rate_per_s, with_events=True)
        return replace(window, seconds=min(longest_s, self._scenario.time.slot_seconds - window.start_s))

    def _learn(self, window: Window, seen: Measured, rate_per_s: float) -> float:
        """Returns how many times as slowly the window should have been played."""
        if not seen.sent:
            return 1
        real_per_s, overhead, response = rate_per_s / window.dilation, seen.overhead_ms, seen.response_ms
        if seen.spoiled or not (overhead and response):  # Also by a pause: a full machine starves the daemon.
            # A machine that is too slow by a tenth ends a tenth of the window behind. One stall tells little.
            behind_s = 2 * overhead.p50 / 1000 if overhead else window.seconds
            # One that keeps up adds less of the model's time by two factors: it is emptier, and more dilated.
            excess = overhead.p50 / response.mean / AUTOMATIC_SHARE if overhead and response else 0
            slower = SLOWER * min(4.0, max(1 + behind_s / window.seconds, math.sqrt(max(0, excess))))
            self.carried_per_s, self._too_fast_per_s = (
                min(self.carried_per_s, real_per_s / slower),
                real_per_s,
            )
            return slower
        self._added_ms = min(self._added_ms, window.to_real(overhead.mean))
        if real_per_s > 0.9 * self.carried_per_s:
            # The added time rises steeply as the machine fills up, and counts for more with less dilation.
            room = AIMED_ADDED * response.mean / max(overhead.mean, 1e-9)
            self._too_fast_per_s *= 1.01
            self.carried_per_s = min(self.carried_per_s * min(1.25, room**0.25), 0.85 * self._too_fast_per_s)
        return 1


def is_imprecise(seen: Measured) -> bool:
    return bool(seen.answered) and not seen.overloaded and _precision(seen) > PRECISION


def expected_demand(scenario: Scenario, proposal: Proposal, offered_per_s: Floats) -> Demand:
    """Each controller is taken for an M/G/1 queue."""
    problem, learned, settings = proposal.problem, proposal.state.learned, scenario.emulation
    switches, servers, fractions = proposal.decision.serving()
    sent_per_s = offered_per_s[switches] * fractions
    one_way_s = problem.snapshot.paths.delay_ms[servers, switches] / 1000
    used = (sent_per_s > 0) & np.isfinite(one_way_s)
    sent_per_s, servers, one_way_s = sent_per_s[used], servers[used], one_way_s[used]
    if not used.any():
        return Demand(math.inf, 1e-3, 1e-3)

    def mean(values: Floats) -> float:
        return float(np.average(values, weights=sent_per_s))

    service_s = 1 / (problem.capacities_per_s[servers] * settings.load_scale)
    busy = np.bincount(servers, sent_per_s)[servers] * service_s
    busy = np.where(busy > CLEAR_OVERLOAD, 0, np.minimum(busy, 0.99))
    variation = learned.variation if learned else GUESSED_VARIATION * (settings.service != "paced")
    spread, idle = (1 + variation) / 2, 1 - busy
    response_s = mean(2 * one_way_s + service_s * (1 + spread * busy / idle))
    # Daley's variance of a long mean of M/M/1 waits, scaled to other service times as in heavy traffic.
    waits_s2 = service_s**2 * spread**3 * busy * (2 + 5 * busy - 4 * busy**2 + busy**3) / idle**4
    variance_s2 = mean(4 * (one_way_s - mean(one_way_s)) ** 2 + waits_s2)
    counted = max(MIN_COUNTED, variance_s2 * (NORMAL_QUANTILE / AIMED_PRECISION / response_s) ** 2)
    relaxation_s = mean(2 * spread * service_s / idle**2)
    warm_up_s = max(float(one_way_s.max()), mean(one_way_s) + 2 * relaxation_s)
    counted_s = max(counted / float(sent_per_s.sum()), 4 * relaxation_s)
    return Demand(1000 * response_s, warm_up_s, counted_s)


def _precision(seen: Measured) -> float:
    if not (seen.response_ms and seen.response_ci_ms):
        return 1
    return half_width(seen.response_ci_ms) / seen.response_ms.mean


def _rounded(dilation: float) -> float:
    return min(MAX_DILATION, max(1, math.ceil(10 * dilation) / 10))
