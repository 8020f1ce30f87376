"""Plays a link that events change, on whichever back end the machine has."""

import numpy as np

import leoctl

RATE, OFFERED, EXTRA_MS = 100, 200, 3
EVENTS = [
    {"slot": 0, "action": "change", "link": [0, 1], "rate_mbit_per_s": RATE},
    {"slot": 1, "action": "restore", "link": [0, 1]},
    {"slot": 1, "action": "change", "link": [0, 1], "extra_delay_ms": EXTRA_MS},
]
MEASUREMENTS = [
    {"tool": "iperf3", "source": "h0", "destination": "h1", "udp_mbit_per_s": OFFERED},
    {"tool": "ping", "source": "h0", "destination": "h1", "interval_seconds": 0.1, "first_slot": 1},
]


def check_changed_link(out, dilation):
    settings = {
        "emulation.window_seconds": 2,
        "emulation.time_dilation": dilation,
        "emulation.load_scale": 0.01,
    }
    settings |= {"measurements": MEASUREMENTS, "events": EVENTS}
    table = leoctl.emulate(
        "teaching", overrides=settings, slots=2, solver="mdpc", out=out
    ).measurement_columns()
    rates = [np.nanmedian(table["mbit_per_s"][table["slot"] == slot]) for slot in range(2)]
    # A datagram's payload is 1,448 of a frame's 1,490 bytes, and a report counts a few dozen of them.
    np.testing.assert_allclose(rates, [RATE, OFFERED], rtol=0.1)
    plain = leoctl.PlacementEnv("teaching", range(1, 2))
    plain.reset()
    added_ms = np.nanmin(table["rtt_ms"]) - 2 * plain.problem.snapshot.paths.delay_ms[0, 1]
    assert 2 * EXTRA_MS <= added_ms + 0.01 < 4 * EXTRA_MS
    return rates, added_ms
