"""The packets that a controller tells apart: timing probes, hand-over markers and ordinary IPv4."""

import socket
import struct

PROBE_ADDRESS = "10.3.0.1"  # Belongs to nobody, so it never has a flow and always raises a Packet-In.
PROBE_PORT = 7
# The host's slot and number, then what the controller fills in: its id and three durations in seconds
# (queued, in service, and behind the schedule that its capacity sets).
PROBE = struct.Struct("!IIifff")

_PROBE_DESTINATION = socket.inet_aton(PROBE_ADDRESS)
_UDP_PAYLOAD_AT = 42
_MARKER = struct.Struct("!14sQI")  # Ethernet header, version, new owner
_MARKER_HEADER = bytes(12) + b"\x88\xb5"  # The EtherType that IEEE 802 keeps for local experiments.


def marker(version: int, owner: int) -> bytes:
    return _MARKER.pack(_MARKER_HEADER, version, owner)


def read_marker(frame: bytes) -> tuple[int, int] | None:
    if len(frame) < _MARKER.size or not frame.startswith(_MARKER_HEADER):
        return None
    _, version, owner = _MARKER.unpack_from(frame)
    return version, owner


def addresses(frame: bytes) -> tuple[str, str] | None:
    """The source and destination of an IPv4 packet."""
    if len(frame) < 34 or frame[12:14] != b"\x08\x00":
        return None
    return socket.inet_ntoa(frame[26:30]), socket.inet_ntoa(frame[30:34])


def is_probe(frame: bytes) -> bool:
    return (
        len(frame) == _UDP_PAYLOAD_AT + PROBE.size
        and frame[12:15] == b"\x08\x00\x45"
        and frame[23] == socket.IPPROTO_UDP
        and frame[30:34] == _PROBE_DESTINATION
    )


def probe_reply(frame: bytes, controller: int, queue_s: float, service_s: float, behind_s: float) -> bytes:
    """Swapping the addresses leaves the IP checksum right; UDP goes without one."""
    slot, number, *_ = PROBE.unpack_from(frame, _UDP_PAYLOAD_AT)
    ethernet = frame[6:12] + frame[0:6] + frame[12:14]
    ip = frame[14:26] + frame[30:34] + frame[26:30]
    udp = frame[36:38] + frame[34:36] + frame[38:40] + bytes(2)
    return ethernet + ip + udp + PROBE.pack(slot, number, controller, queue_s, service_s, behind_s)
