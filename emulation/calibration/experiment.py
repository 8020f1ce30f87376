"""The calibration itself: the controller's top rate, bursts of pings, and the delay that a hop adds."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import cast

import numpy as np

from emulation.calibration.rig import Rig, rigged
from emulation.calibration.wheel import LINE_HOPS, LINK_MS, Wheel
from emulation.host import Host
from emulation.pinger import Echoes, Pinger
from mgmt_plane.calibration.fit import Delays, fit_delays
from mgmt_plane.calibration.samples import Sample
from mgmt_plane.daemon.testbed import Load
from mgmt_plane.errors import InputError, RunError
from mgmt_plane.network.snapshot import Constellation
from mgmt_plane.scenario.emulation import MOST_DILATION

UNLIMITED_PER_S = 1e9
TOP_RATE_SWITCHES = 12
# Of the top rate, that the dilated controller is asked for. At twice this, jitter bends the fit.
TOP_RATE_SHARE = 0.125
LONGEST_BURST_S = 30
MARGIN_MS = 25  # For a new flow to take effect in a switch.
PATIENCE_S = 2
TRIES, MOST_TRIPS = 2, 1.02
LONE_PINGS = 2  # In each repeat.
PROBES_PER_HOP = 12  # Likewise.
PROBE_GAP_S = 0.02  # Longer than a response, so that each is alone in the network.


@dataclass(frozen=True)
class Measurements:
    samples: list[Sample]
    delays: Delays
    top_rate_per_s: float
    time_dilation: float
    drain_ratio: float  # The time that the bursts took to work off, over the time that the capacity allows.


def check_duration(capacity_per_s: float, sizes: Sequence[int], dilation: float | None) -> None:
    burst_s = max(sizes) * (max(sizes) - 1) * (dilation or 1) / capacity_per_s
    if burst_s > LONGEST_BURST_S:
        raise InputError(
            f"a burst from {max(sizes)} switches would take {burst_s:,.0f} s, over the limit of "
            f"{LONGEST_BURST_S} s; choose smaller --sizes, a higher control.capacity_per_s or less dilation"
        )


def measure(
    host: Host,
    capacity_per_s: float,
    sizes: Sequence[int],
    repeats: int,
    dilation: float | None = None,
    report: Callable[[str], None] = lambda _: None,
) -> Measurements:
    """Without `dilation`, the controller's top rate decides it."""
    wheel = Wheel(max(*sizes, TOP_RATE_SWITCHES))
    with (
        rigged(cast(Constellation, wheel), host) as rig,  # Only its satellites and links are read.
        Pinger(rig.testbed.sandbox, wheel.satellites) as pinger,
    ):
        bench = _Bench(wheel, rig, pinger, repeats)
        top_rate_per_s = bench.top_rate_per_s()
        if dilation is None:
            dilation = min(MOST_DILATION, math.ceil(capacity_per_s / (TOP_RATE_SHARE * top_rate_per_s)))
        report(f"The controller sets up {top_rate_per_s:,.0f} flows/s at most; time dilation {dilation:g}")
        service_ms = 1000 * dilation / capacity_per_s
        forwarding_ms, trip_ms = bench.unloaded_ms(service_ms)
        samples: list[Sample] = []
        drained_ms = allowed_ms = 0.0
        for size in sizes:
            report(f"{size} switches: {repeats} bursts of {size * (size - 1)} pings")
            link_ms = bench.attach(size, service_ms)
            for repeat in range(repeats):
                echoes, trips = bench.burst(size, link_ms)
                # Two links out and two back, and one each way for every trip to the controller.
                path_ms = (4 + 2 * trips) * link_ms / dilation
                baseline_ms = (forwarding_ms + trips * trip_ms) / dilation
                samples += [
                    Sample(size, repeat, rtt_ms, path_ms, baseline_ms, trips)
                    for rtt_ms in (echoes.rtt_ms / dilation).tolist()
                ]
                drained_ms += _span_ms(echoes)
                allowed_ms += (trips * len(echoes.rtt_ms) - 1) * service_ms
        report(f"Timing requests over 0 to {LINE_HOPS} hops")
        return Measurements(samples, bench.delays(), top_rate_per_s, dilation, drained_ms / allowed_ms)


@dataclass(frozen=True)
class _Bench:
    """All its times are real ones."""

    wheel: Wheel
    rig: Rig
    pinger: Pinger
    repeats: int

    def attach(self, size: int, service_ms: float, burst_ms: float | None = None) -> float:
        """Returns the delay of a link.

        It is so long that the burst is worked off before the first echo reply sets out. A reply then finds
        the flow that the opposite ping asked for, and each ping makes one trip to the controller.
        """
        link_ms = MARGIN_MS + (size * (size - 1) * service_ms if burst_ms is None else burst_ms) / 2
        self.rig.apply(self.wheel.star(), self.wheel.domain(size), 1000 / service_ms, link_ms / LINK_MS)
        return link_ms

    def burst(self, size: int, link_ms: float) -> tuple[Echoes, float]:
        """Every host pings every other. Also gives the Packet-Ins that the controller counted per ping."""
        pairs = list(permutations(range(1, size + 1), 2))
        # A switch that is slow to apply a flow asks again, outside the burst, and that lowers the mean wait.
        for _ in range(TRIES):
            self.pinger.empty_flow_tables(range(size + 1))
            before = self.rig.packet_ins()
            echoes = self.pinger.ping(pairs, PATIENCE_S + 8 * link_ms / 1000)
            trips = max(1.0, (self.rig.packet_ins() - before) / len(pairs))
            if trips <= MOST_TRIPS:
                break
        if np.isfinite(echoes.rtt_ms).sum() < 2:
            raise RunError(f"the pings between {size} emulated hosts got no answers")
        return echoes, trips

    def top_rate_per_s(self) -> float:
        link_ms = self.attach(TOP_RATE_SWITCHES, 1000 / UNLIMITED_PER_S, burst_ms=150)
        bursts = [self.burst(TOP_RATE_SWITCHES, link_ms) for _ in range(self.repeats)]
        return float(
            np.median(
                [1000 * (trips * len(echoes.rtt_ms) - 1) / _span_ms(echoes) for echoes, trips in bursts]
            )
        )

    def unloaded_ms(self, service_ms: float) -> tuple[float, float]:
        """Beyond propagation: what a ping takes with its flows in place, and what each trip adds."""
        link_ms = self.attach(2, service_ms, burst_ms=0)
        patience_s, times_ms = PATIENCE_S + 2 * service_ms / 1000, []
        for _ in range(1 + LONE_PINGS * self.repeats):
            self.pinger.empty_flow_tables(range(3))
            cold_ms, warm_ms = (self.pinger.ping([(1, 2)], patience_s).rtt_ms[0] for _ in range(2))
            # Alone, a cold ping makes two trips to the controller: its reply has no flow either.
            times_ms.append((warm_ms - 4 * link_ms, cold_ms - 8 * link_ms))
        if np.isnan(times_ms).any(axis=1).all():
            raise RunError("a lone ping between two emulated hosts got no answer")
        # The lower quartile, since a lone ping must wake idle cores, which a burst keeps awake.
        warm_ms, cold_ms = np.nanpercentile(times_ms, 25, axis=0).tolist()
        return warm_ms, (cold_ms - warm_ms) / 2

    def delays(self) -> Delays:
        self.rig.apply(self.wheel.line(), self.wheel.domain(LINE_HOPS), UNLIMITED_PER_S)
        hops = np.tile(np.arange(LINE_HOPS + 1), PROBES_PER_HOP * self.repeats)
        np.random.default_rng(0).shuffle(hops)
        requests = self.rig.play(Load(0, 0, np.linspace(0, PROBE_GAP_S * len(hops), len(hops)), hops))
        overhead_ms = requests.response_ms - requests.path_ms - requests.queue_ms - requests.service_ms
        return fit_delays(requests.switch, overhead_ms)


def _span_ms(echoes: Echoes) -> float:
    """From the first reply to the last."""
    received_ms = echoes.sent_ms + echoes.rtt_ms
    return float(np.nanmax(received_ms) - np.nanmin(received_ms))
