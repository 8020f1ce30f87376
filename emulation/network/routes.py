"""One satellite's kernel routes, which carry OpenFlow and east-west traffic over the control lanes.

Hundreds change in every slot. Written straight to netlink they take milliseconds; a run of `ip` for each
satellite would leave the network half-changed for a large part of a second.
"""

import os
import socket
import struct
from collections.abc import Iterable, Mapping

from emulation import names
from emulation.processes.namespaces import inside
from mgmt_plane.errors import RunError

# From linux/netlink.h and linux/rtnetlink.h.
_NEW_ROUTE, _DELETE_ROUTE = 24, 25
_REQUEST, _REPLACE_OR_CREATE = 0x1, 0x100 | 0x400
_MAIN_TABLE, _STATIC, _UNICAST, _ON_LINK = 254, 4, 1, 4
_DESTINATION, _DEVICE, _GATEWAY, _SOURCE, _METRICS = 1, 4, 5, 7, 8
_LOCK, _FIRST_WINDOW, _MIN_TIME_OUT, _FIRST_RECEIVE_WINDOW = 1, 11, 13, 14

# Links lose nothing, so slow start would only add round trips that the model does not have.
WINDOW_SEGMENTS = 1000
# Above any round trip, so that a path that grows longer is not mistaken for loss.
RETRANSMIT_AFTER_MS = 500


class RouteTable:
    def __init__(self, satellite: int, pid: int, neighbours: Iterable[int]) -> None:
        with inside(pid):
            self._socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
            self._devices = {near: socket.if_nametoindex(names.control_device(near)) for near in neighbours}
        self._socket.setblocking(False)
        self._satellite = satellite
        self._next_hops: Mapping[int, int] = {}
        self._dilation = 1.0

    def set(self, next_hops: Mapping[int, int], dilation: float) -> None:
        """`next_hops` gives the neighbour for each satellite in reach."""
        changes = [
            _message(_DELETE_ROUTE, 0, gone, b"") for gone in self._next_hops.keys() - next_hops.keys()
        ]
        metrics = {
            _LOCK: 1 << _MIN_TIME_OUT,
            _FIRST_WINDOW: WINDOW_SEGMENTS,
            _FIRST_RECEIVE_WINDOW: WINDOW_SEGMENTS,
            _MIN_TIME_OUT: min(60_000, round(RETRANSMIT_AFTER_MS * dilation)),
        }
        shared = (
            _attribute(_GATEWAY, socket.inet_aton(names.NEXT_HOP))
            + _attribute(_SOURCE, socket.inet_aton(names.satellite_address(self._satellite)))
            + _attribute(
                _METRICS, b"".join(_attribute(key, struct.pack("I", value)) for key, value in metrics.items())
            )
        )
        for destination, neighbour in next_hops.items():
            if self._next_hops.get(destination) != neighbour or dilation != self._dilation:
                device = _attribute(_DEVICE, struct.pack("I", self._devices[neighbour]))
                changes.append(_message(_NEW_ROUTE, _REPLACE_OR_CREATE, destination, device + shared))
        # In bulk, since Open vSwitch wakes and reads the whole table again after every send.
        for at in range(0, len(changes), 1000):
            self._socket.send(b"".join(changes[at : at + 1000]))
        self._next_hops, self._dilation = next_hops, dilation
        try:
            refusal = self._socket.recv(4096)  # The kernel acts during the send, and speaks only to refuse.
        except BlockingIOError:
            return
        cause = os.strerror(-struct.unpack_from("i", refusal, 16)[0])
        raise RunError(f"cannot set the routes of satellite {self._satellite}: {cause}")


def _message(kind: int, flags: int, destination: int, attributes: bytes) -> bytes:
    body = struct.pack("8BI", socket.AF_INET, 32, 0, 0, _MAIN_TABLE, _STATIC, 0, _UNICAST, _ON_LINK)
    body += _attribute(_DESTINATION, socket.inet_aton(names.satellite_address(destination))) + attributes
    return struct.pack("IHHII", 16 + len(body), kind, _REQUEST | flags, 0, 0) + body


def _attribute(kind: int, value: bytes) -> bytes:
    return struct.pack("HH", 4 + len(value), kind) + value
