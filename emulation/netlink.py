"""Sets a namespace's devices, addresses, routes and queues. A run of `ip` would cost many times as much."""

import ctypes
import errno
import fcntl
import os
import socket
import struct
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

from emulation import names
from emulation.processes.namespaces import inside
from mgmt_plane.errors import RunError

# From linux/netlink.h, rtnetlink.h, if_link.h, if_addr.h, neighbour.h, veth.h, sockios.h and ethtool.h.
_NEW_LINK, _NEW_ADDRESS, _NEW_ROUTE, _DELETE_ROUTE, _NEW_NEIGHBOUR = 16, 20, 24, 25, 28
_REQUEST, _REPLACE, _DUMP, CREATE, _FIRST_DATA_KIND = 0x1, 0x100, 0x300, 0x400, 16
_UP, _MAC, _NAME, _LINK_INFO, _NAMESPACE_PID, _KIND, _INFO, _PEER = 0x1, 1, 3, 18, 19, 1, 2, 1
_LOCAL_ADDRESS, _PERMANENT, _NEIGHBOUR_ADDRESS, _NEIGHBOUR_MAC = 2, 0x80, 1, 2
_MAIN_TABLE, _STATIC, _UNICAST, _ON_LINK = 254, 4, 1, 4
_DESTINATION, _DEVICE, _GATEWAY = 1, 4, 5
_GET_INDEX, _ETHTOOL, _SET_TX_CHECKSUM = 0x8933, 0x8946, 0x17
_MESSAGES_IN_A_SEND = 1000


class NotInKernelError(RunError):
    """A message names something that the kernel does not have, such as a kind of queue."""


class Netlink:
    def __init__(self, pid: int) -> None:
        with inside(pid):
            self._socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
        self._socket.setblocking(False)

    def index(self, device: str) -> int:
        answer = fcntl.ioctl(self._socket, _GET_INDEX, struct.pack("16s24x", device.encode()))
        return int(struct.unpack_from("16xi", answer)[0])

    def finish_checksums(self, device: str) -> None:
        """A veth leaves them to its receiver, and the userspace datapath would pass them on like that."""
        off = ctypes.create_string_buffer(struct.pack("II", _SET_TX_CHECKSUM, 0))
        fcntl.ioctl(self._socket, _ETHTOOL, struct.pack("16sP16x", device.encode(), ctypes.addressof(off)))

    def send(self, messages: Sequence[bytes], action: str, devices: Mapping[int, str] = {}) -> None:
        """An error names the one of `devices` whose index the refused message was given."""
        # In bulk, since Open vSwitch wakes and reads all routes again after every send.
        for at in range(0, len(messages), _MESSAGES_IN_A_SEND):
            self._socket.send(b"".join(messages[at : at + _MESSAGES_IN_A_SEND]))
        refusals = []
        with suppress(BlockingIOError):
            while messages:  # The kernel acts during the send, and speaks only to refuse.
                refusals.append(self._socket.recv(4096))
        if refusals:
            index, error = struct.unpack_from("8xI4xi", refusals[0])
            failure = f"cannot {action} {devices.get(index, '')}".strip() + f": {os.strerror(-error)}"
            raise (NotInKernelError if -error == errno.ENOENT else RunError)(failure)

    def dump(self, kind: int, body: bytes) -> Iterator[bytes]:
        """The bodies of the kernel's answers. It makes each batch while the one before is read."""
        self._socket.send(message(kind, _DUMP, body))
        while True:
            batch, at = self._socket.recv(32_768), 0
            while at < len(batch):
                length, answer = struct.unpack_from("IH", batch, at)
                if answer < _FIRST_DATA_KIND:
                    return
                yield batch[at + 16 : at + length]
                at += length + -length % 4

    def close(self) -> None:
        self._socket.close()


def veth(device: str, peer: str, peer_pid: int) -> bytes:
    far = _link(peer) + attribute(_NAMESPACE_PID, struct.pack("I", peer_pid))
    info = attribute(_KIND, b"veth\0") + attribute(_INFO, attribute(_PEER, far))
    return message(_NEW_LINK, CREATE, _link(device) + attribute(_LINK_INFO, info))


def link_up(device: str, mac: str = "") -> bytes:
    return message(_NEW_LINK, 0, _link(device, _UP) + (attribute(_MAC, _packed(mac)) if mac else b""))


def address(index: int, own: str, prefix: int = 32) -> bytes:
    body = struct.pack("4BI", socket.AF_INET, prefix, 0, 0, index)
    return message(_NEW_ADDRESS, CREATE, body + attribute(_LOCAL_ADDRESS, socket.inet_aton(own)))


def next_hop(index: int) -> bytes:
    """The one neighbour of a device. Since it is permanent, it counts against no limit of the machine."""
    body = struct.pack("B3xiH2x", socket.AF_INET, index, _PERMANENT)
    body += attribute(_NEIGHBOUR_ADDRESS, socket.inet_aton(names.NEXT_HOP))
    return message(_NEW_NEIGHBOUR, CREATE, body + attribute(_NEIGHBOUR_MAC, _packed(names.SHARED_MAC)))


def route(destination: str | None, index: int, attributes: bytes = b"") -> bytes:
    """By the device's next hop. Without a destination, it is the default route."""
    way = attribute(_DEVICE, struct.pack("I", index)) + attribute(_GATEWAY, socket.inet_aton(names.NEXT_HOP))
    return message(_NEW_ROUTE, _REPLACE | CREATE, _route(destination) + way + attributes)


def no_route(destination: str) -> bytes:
    return message(_DELETE_ROUTE, 0, _route(destination))


def attribute(kind: int, value: bytes) -> bytes:
    return struct.pack("HH", 4 + len(value), kind) + value + bytes(-len(value) % 4)


def find_attribute(attributes: bytes, wanted: int) -> bytes:
    at = 0
    while at < len(attributes):
        length, kind = struct.unpack_from("HH", attributes, at)
        if kind == wanted:
            return attributes[at + 4 : at + length]
        at += length + -length % 4
    return b""


def _link(device: str, flags: int = 0) -> bytes:
    return struct.pack("8xII", flags, flags) + attribute(_NAME, device.encode() + b"\0")


def _route(destination: str | None) -> bytes:
    prefix = 32 if destination else 0
    body = struct.pack("8BI", socket.AF_INET, prefix, 0, 0, _MAIN_TABLE, _STATIC, 0, _UNICAST, _ON_LINK)
    return body + (attribute(_DESTINATION, socket.inet_aton(destination)) if destination else b"")


def _packed(mac: str) -> bytes:
    return bytes.fromhex(mac.replace(":", ""))


def message(kind: int, flags: int, body: bytes, index: int = 0) -> bytes:
    """A device's index serves as the sequence number, which a refusal repeats."""
    return struct.pack("IHHII", 16 + len(body), kind, _REQUEST | flags, index, 0) + body
