"""Link delays in the kernel: each lane is a veth pair, with a netem queue on the way out of either end.

Delays are written straight to netlink, and in place. `tc` would cost a process for each satellite, and
replacing a queue loses the packets in it.
"""

import ctypes
import fcntl
import os
import shutil
import socket
import struct
import subprocess
from collections.abc import Sequence
from itertools import cycle
from pathlib import Path

from emulation.links import Lane
from emulation.namespaces import inside
from emulation.sandbox import search_path
from mgmt_plane.errors import RunError

# From linux/netlink.h, rtnetlink.h, pkt_sched.h, sockios.h and ethtool.h.
_NEW_QUEUE, _REQUEST, _CREATE = 36, 0x1, 0x400
_HANDLE, _ROOT = 0x1_0000, 0xFFFF_FFFF
_KIND, _OPTIONS = 1, 2
_RATE, _RATE64, _LATENCY64 = 6, 8, 10
_ETHTOOL, _SET_TX_CHECKSUM = 0x8946, 0x17
_LOSE_ALL = 0xFFFF_FFFF

MOST_IN_FLIGHT = 100_000  # In each direction. The default of 1,000 would drop a burst on a long link.
# Without a rate, netem lets a packet overtake those that were given a longer delay. With one, each packet
# waits for the one before it. This one is so high that it adds no time.
RATE_BYTES_PER_S = 2**50


class NetemLinks:
    """The namespaces must have their own /sys, as those of Mininet's nodes do."""

    def __init__(self, lanes: Sequence[Lane]) -> None:
        _add_pairs(lanes)
        self._namespaces: dict[int, _Namespace] = {}
        self._delays_ms: Sequence[float | None] = [None] * len(lanes)
        self._checked = cycle(dict.fromkeys(end.pid for ends in lanes for end in ends))
        cores = cycle(sorted(os.sched_getaffinity(0)))
        try:
            for lane, ends in enumerate(lanes):
                core = next(cores)
                for end in ends:
                    if end.pid not in self._namespaces:
                        self._namespaces[end.pid] = _Namespace(end.pid)
                    self._namespaces[end.pid].add(lane, end.device, core)
            for namespace in self._namespaces.values():
                namespace.write(self._delays_ms, _CREATE)
        except BaseException:
            self.close()
            raise

    def set_delays(self, delays_ms: Sequence[float | None]) -> None:
        self._delays_ms = list(delays_ms)
        for namespace in self._namespaces.values():
            namespace.write(self._delays_ms)

    def check(self) -> None:
        """A queue that something has removed refuses a change. Each call tries one namespace, in turn."""
        if self._namespaces:
            self._namespaces[next(self._checked)].write(self._delays_ms)

    def close(self) -> None:
        for namespace in self._namespaces.values():
            namespace.close()


class _Namespace:
    """The ends of lanes that lie in one namespace."""

    def __init__(self, pid: int) -> None:
        self._pid = pid
        self._devices: dict[int, tuple[int, str]] = {}  # Lane and name, by the kernel's index.
        with inside(pid):
            self._socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
        self._socket.setblocking(False)

    def add(self, lane: int, device: str, core: int) -> None:
        with inside(self._pid):
            self._devices[socket.if_nametoindex(device)] = lane, device
        # A veth leaves checksums unfinished, and the userspace datapath would pass them on like that.
        off = ctypes.create_string_buffer(struct.pack("II", _SET_TX_CHECKSUM, 0))
        fcntl.ioctl(self._socket, _ETHTOOL, struct.pack("16sP16x", device.encode(), ctypes.addressof(off)))
        # A veth receives on whichever core sent, and two cores can swap packets. So one receives them all.
        steering = Path(f"/proc/{self._pid}/root/sys/class/net", device, "queues/rx-0/rps_cpus")
        steering.write_text(",".join([f"{1 << core % 32:x}", *["0"] * (core // 32)]))

    def write(self, delays_ms: Sequence[float | None], flags: int = 0) -> None:
        self._socket.send(
            b"".join(_message(index, delays_ms[lane], flags) for index, (lane, _) in self._devices.items())
        )
        refusals = []
        while True:
            try:
                refusals.append(
                    self._socket.recv(4096)
                )  # It acts during the send, and speaks only to refuse.
            except BlockingIOError:
                break
        if refusals:
            index, error = struct.unpack_from("8xI4xi", refusals[0])
            action = "add a netem queue to" if flags else "change the netem queue of"
            raise RunError(f"cannot {action} {self._devices[index][1]}: {os.strerror(-error)}")

    def close(self) -> None:
        self._socket.close()


def _add_pairs(lanes: Sequence[Lane]) -> None:
    lines = [
        f"link add {one.device} netns {one.pid} type veth peer name {other.device} netns {other.pid}\n"
        for one, other in lanes
    ]
    command = [shutil.which("ip", path=search_path()) or "ip", "-batch", "-"]
    done = subprocess.run(command, input="".join(lines), capture_output=True, text=True)
    if done.returncode:
        raise RunError(f"cannot make the links' devices: {done.stderr.strip()}")


def _message(index: int, delay_ms: float | None, flags: int) -> bytes:
    """A cut loses what is sent from now on. As on a real link, what is already under way arrives."""
    options = (
        struct.pack("6I", 0, MOST_IN_FLIGHT, _LOSE_ALL if delay_ms is None else 0, 0, 0, 0)
        + _attribute(_LATENCY64, struct.pack("q", round(1e6 * (delay_ms or 0))))
        + _attribute(_RATE, struct.pack("4I", 0xFFFF_FFFF, 0, 0, 0))
        + _attribute(_RATE64, struct.pack("Q", RATE_BYTES_PER_S))
    )
    body = struct.pack("4xiIII", index, _HANDLE, _ROOT, 0)
    body += _attribute(_KIND, b"netem\0\0\0") + _attribute(_OPTIONS, options)
    # The index doubles as the sequence number, which a refusal repeats.
    return struct.pack("IHHII", 16 + len(body), _NEW_QUEUE, _REQUEST | flags, index, 0) + body


def _attribute(kind: int, value: bytes) -> bytes:
    return struct.pack("HH", 4 + len(value), kind) + value
