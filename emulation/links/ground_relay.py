"""Joins each ground station's link to the satellite that it uses.

A station has one lane, which delays it like any other. This process holds the far end of those lanes and the
ground port of every switch, so a change of satellite makes or removes no device.
"""

import gc
import os
import select
import socket
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from multiprocessing.connection import Connection

from emulation import names
from emulation.links.backend import End, plug_into
from emulation.links.relay import open_tap
from emulation.processes import rpc
from emulation.processes.namespaces import raise_priority
from mgmt_plane.daemon.testbed import StationLink

_IPV4, _ANY_TYPE, _SO_RCVBUFFORCE = 0x0800, 3, 33
_DESTINATION, _ARP_TARGET = slice(30, 34), slice(38, 42)


class _GroundRelay:
    def __init__(self) -> None:
        self._poller = select.epoll()
        self._ports: list[int] = []
        self._lanes: list[socket.socket] = []
        self._up: dict[int, int] = {}  # A switch's port, by the lane that sends to it.
        self._down: dict[tuple[int, bytes], int] = {}  # A lane, by a port that it hears and its address.
        self._drops: Counter[str] = Counter()

    def open(self, switch_pids: Sequence[int], lanes: Sequence[End], arp: bool = False) -> None:
        self._ports = [open_tap(End(pid, names.GROUND_DEVICE)) for pid in switch_pids]
        self._lanes = [plug_into(end, _ANY_TYPE if arp else _IPV4) for end in lanes]
        for lane in self._lanes:
            lane.setblocking(False)
            with suppress(PermissionError):
                lane.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 2**22)
        for descriptor in (*self._ports, *(lane.fileno() for lane in self._lanes)):
            self._poller.register(descriptor, select.EPOLLIN)
        raise_priority(2)

    def point(self, links: Sequence[StationLink]) -> None:
        self._up, self._down = {}, {}
        for station, (lane, link) in enumerate(zip(self._lanes, links, strict=True)):
            if link.sends_to is not None:
                self._up[lane.fileno()] = self._ports[link.sends_to]
            address = socket.inet_aton(names.station_address(station))
            self._down |= {(self._ports[satellite], address): lane.fileno() for satellite in link.hears}

    def take_drops(self) -> Counter[str]:
        drops, self._drops = self._drops, Counter()
        return drops

    def run(self, control: Connection) -> None:
        self._poller.register(control, select.EPOLLIN)
        while True:
            for source, _ in self._poller.poll(-1, 64):
                if source == control.fileno():
                    rpc.answer(control, self)
                    continue
                try:
                    frame = os.read(source, 65_536)
                    is_arp = frame[12:14] == b"\x08\x06"
                    to = frame[_ARP_TARGET if is_arp else _DESTINATION]
                    if output := self._up.get(source) or self._down.get((source, to)):
                        os.write(output, frame)
                    elif not is_arp:
                        self._drops["no_station"] += 1
                except OSError:  # A device is down, or the lane's queue has refused the frame.
                    self._drops["link_refused"] += 1


if __name__ == "__main__":
    gc.disable()  # Nothing here makes cycles.
    with suppress(EOFError):
        _GroundRelay().run(rpc.parent())
