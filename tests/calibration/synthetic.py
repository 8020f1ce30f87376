"""Pings from a testbed whose ρ is known."""

import numpy as np

from mgmt_plane.calibration.samples import PingSample

SIZES = (4, 8, 12, 16, 20)


def noisy_samples(wait_ms, seed=0, noise=0.05, *, baseline_known=True, repeats=4):
    """Each burst has an error that its pings share, and each ping one of its own."""
    rng, samples = np.random.default_rng(seed), []
    for size in SIZES:
        for repeat in range(repeats):
            mean_ms = wait_ms(size) * (1 + noise * rng.normal())
            for share in 1 + 6 * noise * rng.uniform(-1, 1, 20):
                path_ms = rng.uniform(20, 60)
                rtt_ms = path_ms + 3 + 2 * share * mean_ms
                samples.append(PingSample(size, repeat, rtt_ms, path_ms, 3 if baseline_known else None, 2))
    return samples


def linux(address, *times_ms, first=1):
    """A time of None is a lost reply."""
    replies = [
        f"64 bytes from {address}: icmp_seq={first + at} ttl=64 time={time_ms} ms\n"
        for at, time_ms in enumerate(times_ms)
        if time_ms is not None
    ]
    return (
        f"PING {address} ({address}) 56(84) bytes of data.\n{''.join(replies)}\n"
        f"--- {address} ping statistics ---\n"
        f"{len(times_ms)} packets transmitted, {len(replies)} received, 0% packet loss, time 2003ms\n"
        "rtt min/avg/max/mdev = 1.000/2.000/3.000/0.500 ms\n"
    )


def bsd(address, *times_ms):
    """As on macOS."""
    echoes = [
        f"Request timeout for icmp_seq {at}\n"
        if time_ms is None
        else f"64 bytes from {address}: icmp_seq={at} ttl=64 time={time_ms:.3f} ms\n"
        for at, time_ms in enumerate(times_ms)
    ]
    return f"PING {address} ({address}): 56 data bytes\n{''.join(echoes)}"


ENGLISH = (
    "Pinging {} with 32 bytes of data:",
    "Reply from {}: bytes=32 time={}ms TTL=64",
    "Request timed out.",
    "Ping statistics for {}:\n    Packets: Sent = {}, Received = {}, Lost = {} (0% loss),",
)


def windows(address, *times_ms, words=ENGLISH):
    start, reply, timeout, summary = words
    echoes = [timeout if time_ms is None else reply.format(address, time_ms) for time_ms in times_ms]
    sent, lost = len(times_ms), times_ms.count(None)
    return "\n".join(
        ["", start.format(address), *echoes, "", summary.format(address, sent, sent - lost, lost), ""]
    )


def ping_log(rho_ms=0.25):
    """Two trips to the controller of 1.5 ms each when idle, and paths of 10 and 30 ms."""
    return "".join(
        f"switches = {size}\n"
        + "".join(
            linux(f"10.0.0.{path_ms}", path_ms + 3 + 2 * rho_ms * size**2, path_ms, path_ms)
            for path_ms in (10, 30)
        )
        for size in (2, 4, 6, 8)
    )
