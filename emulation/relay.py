"""Link delays without kernel support: one process holds every link's two TAP devices, and delays frames."""

import fcntl
import gc
import heapq
import itertools
import os
import select
import struct
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection

from emulation import rpc
from emulation.links import End, Lane
from emulation.namespaces import inside, raise_priority
from mgmt_plane.errors import RunError

_TUNSETIFF, _TUNSETPERSIST = 0x400454CA, 0x400454CB
_TAP_WITHOUT_HEADER = 0x0002 | 0x1000
_AFTER_TTL_AND_CHECKSUM = 26  # The rest of an IPv4 frame is the same at every hop.
MOST_IN_FLIGHT = 500_000


class RelayLinks:
    def __init__(self, lanes: Sequence[Lane]) -> None:
        self._worker = rpc.Worker("emulation.relay", "the link relay")
        self._worker.call("open", list(lanes))

    def set_delays(self, delays_ms: Sequence[float | None]) -> None:
        self._worker.call("set_delays", list(delays_ms))

    def check(self) -> None:
        if self._worker.process.poll() is not None:
            raise RunError("the link relay has stopped")

    def take_drops(self) -> dict[str, int]:
        return dict(self._worker.call("take_drops"))

    def close(self) -> None:
        self._worker.process.kill()
        self._worker.process.wait()
        self._worker.close()


@dataclass(slots=True)
class _Direction:
    lane: int
    output: int
    last_due: float = 0.0


class _Relay:
    def __init__(self) -> None:
        self._poller = select.epoll()
        self._directions: dict[int, _Direction] = {}  # By the descriptor that frames come from.
        self._delays_s: list[float | None] = []
        self._drops: Counter[str] = Counter()

    def open(self, lanes: Sequence[Lane]) -> None:
        for number, ends in enumerate(lanes):
            one, other = map(_open_tap, ends)
            for source, output in ((one, other), (other, one)):
                self._directions[source] = _Direction(number, output)
                self._poller.register(source, select.EPOLLIN)
        self._delays_s = [None] * len(lanes)
        raise_priority(3)

    def set_delays(self, delays_ms: Sequence[float | None]) -> None:
        self._delays_s = [None if delay_ms is None else delay_ms / 1000 for delay_ms in delays_ms]

    def take_drops(self) -> Counter[str]:
        drops, self._drops = self._drops, Counter()
        return drops

    def run(self, control: Connection) -> None:
        in_flight: list[tuple[float, int, int, bytes]] = []
        order, poller, now = itertools.count(), self._poller, time.monotonic
        poller.register(control, select.EPOLLIN)
        while True:
            just_delivered = {}
            while in_flight and in_flight[0][0] <= now():
                due, _, output, frame = heapq.heappop(in_flight)
                just_delivered[frame[_AFTER_TTL_AND_CHECKSUM:]] = due
                try:
                    os.write(output, frame)
                except OSError:  # The device is down.
                    self._drops["link_down"] += 1
            # No waiting after a delivery: a later frame that looks the same must not pass for the same one.
            if not just_delivered:
                # select takes microseconds, where epoll rounds up to a millisecond.
                select.select([poller], [], [], max(0.0, in_flight[0][0] - now()) if in_flight else None)
            for source, _ in poller.poll(0, 64):
                direction = self._directions.get(source)
                if direction is None:
                    rpc.answer(control, self)
                    continue
                arrived, frame = now(), os.read(source, 65_536)
                # The kernel forwards within our write. Counting the next hop from when the last was due
                # keeps our own lateness from adding up along a path.
                arrived = just_delivered.pop(frame[_AFTER_TTL_AND_CHECKSUM:], arrived)
                delay_s = self._delays_s[direction.lane]
                if delay_s is not None and len(in_flight) < MOST_IN_FLIGHT:
                    # After a delay is lowered, a frame still waits for those ahead of it.
                    direction.last_due = max(direction.last_due, arrived + delay_s)
                    heapq.heappush(in_flight, (direction.last_due, next(order), direction.output, frame))
                else:
                    self._drops["link_down" if delay_s is None else "link_full"] += 1


def _open_tap(end: End) -> int:
    with inside(end.pid):
        descriptor = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(descriptor, _TUNSETIFF, struct.pack("16sH22x", end.device.encode(), _TAP_WITHOUT_HEADER))
    # The kernel then removes the devices in bulk with their namespace; one by one takes many seconds.
    fcntl.ioctl(descriptor, _TUNSETPERSIST, 1)
    return descriptor


if __name__ == "__main__":
    gc.disable()  # Nothing here makes cycles.
    with suppress(EOFError):
        _Relay().run(rpc.parent())
