"""The process that sends requests from every host on schedule, answered or not, and times the answers."""

import gc
import select
import socket
import struct
import time
from collections import deque
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection

import numpy as np

from controllers.packets import PROBE, PROBE_ADDRESS, PROBE_PORT
from emulation import rpc
from emulation.namespaces import inside, raise_priority
from mgmt_plane.arrays import Floats, Ints
from mgmt_plane.daemon.testbed import Load, Progress

_SO_RCVBUFFORCE, _SO_TIMESTAMPNS = 33, 35
_TIMESPEC = struct.Struct("ll")
SENT, RECEIVED, CONTROLLER, QUEUE_S, SERVICE_S, BEHIND_S = range(6)  # The columns of a log.


@dataclass
class _Play:
    slot: int
    due: Floats
    switches: Ints
    log: Floats  # (requests, 6): NaN until known
    next: int = 0
    unanswered: int = 0
    duplicated: int = 0


class _Generator:
    def __init__(self) -> None:
        self._poller = select.epoll()
        self._hosts: list[socket.socket] = []
        self._by_descriptor: dict[int, socket.socket] = {}
        self._plays: dict[int, _Play] = {}
        self._playing: deque[_Play] = deque()
        self._silent: Collection[int] = ()

    def open(self, host_pids: Sequence[int]) -> None:
        for pid in host_pids:
            with inside(pid):
                host = socket.socket(type=socket.SOCK_DGRAM)
            host.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
            with suppress(PermissionError):
                host.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 2**22)
            host.connect((PROBE_ADDRESS, PROBE_PORT))
            host.setblocking(False)
            self._hosts.append(host)
            self._by_descriptor[host.fileno()] = host
            self._poller.register(host, select.EPOLLIN)
        raise_priority(2)

    def play(self, load: Load) -> None:
        log = np.full((len(load.times_s), 6), np.nan)
        self._plays[load.slot] = _Play(load.slot, load.start + load.times_s, load.switches, log)
        self._playing.append(self._plays[load.slot])

    def silence(self, switches: Collection[int]) -> None:
        self._silent = switches

    def stop_load(self) -> None:
        while self._playing:
            play = self._playing.pop()
            play.next = len(play.due)

    def progress(self, slot: int) -> Progress | None:
        play = self._plays.get(slot)
        return Progress(len(play.due) - play.next, play.unanswered) if play else None

    def collect(self, slot: int) -> tuple[Ints, Floats, Floats, int]:
        play = self._plays[slot]
        sent = ~np.isnan(play.log[:, SENT])
        return play.switches[sent], play.due[sent], play.log[sent], play.duplicated

    def forget(self, slot: int) -> None:
        self._plays.pop(slot, None)

    def run(self, control: Connection) -> None:
        self._poller.register(control, select.EPOLLIN)
        while True:
            if select.select([self._poller], [], [], self._send_next())[0]:
                for descriptor, _ in self._poller.poll(0, 64):
                    if descriptor in self._by_descriptor:
                        self._receive(self._by_descriptor[descriptor])
                    else:
                        rpc.answer(control, self)

    def _send_next(self) -> float | None:
        """Sends the next request if it is due. Returns how long nothing else will be."""
        if not self._playing:
            return None
        play = self._playing[0]
        number = play.next
        if number == len(play.due):
            self._playing.popleft()
            return 0
        wait_s = float(play.due[number]) - time.monotonic()
        if wait_s > 0:
            return wait_s
        play.next += 1
        switch = int(play.switches[number])
        if switch not in self._silent:
            payload = PROBE.pack(play.slot, number, -1, 0, 0, 0)
            play.unanswered += 1
            play.log[number, SENT] = time.monotonic()
            with suppress(OSError):  # It is counted as lost.
                self._hosts[switch].send(payload)
        return 0

    def _receive(self, host: socket.socket) -> None:
        try:
            payload, stamps, _, _ = host.recvmsg(PROBE.size, 64)
            slot, number, *answer = PROBE.unpack(payload)
        except (OSError, struct.error):
            return
        # The kernel stamped the arrival, on the wall clock; the time that this process took is left out.
        seconds, nanoseconds = _TIMESPEC.unpack(stamps[0][2])
        received = time.monotonic() - (time.time_ns() - seconds * 10**9 - nanoseconds) / 1e9
        play = self._plays.get(slot)
        if play is None:
            # A second answer that comes after its slot was recorded must still show up somewhere.
            if self._plays:
                self._plays[max(self._plays)].duplicated += 1
        elif number < play.next and np.isnan(play.log[number, RECEIVED]):
            play.log[number, RECEIVED:] = received, *answer
            play.unanswered -= 1
        else:
            play.duplicated += 1


if __name__ == "__main__":
    gc.disable()  # Nothing here makes cycles.
    with suppress(EOFError):
        _Generator().run(rpc.parent())
