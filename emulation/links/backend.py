"""What a back end for link delays provides, and which one this machine gets."""

import fcntl
import socket
import struct
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from typing import Protocol

from emulation.processes.namespaces import inside
from mgmt_plane.errors import InputError, RunError

BACK_ENDS = {"netem": "emulation.links.netem:NetemLinks", "relay": "emulation.links.relay:RelayLinks"}
FULL_FRAME_BYTES = 1514
PROBE_DELAY_MS = 20
PROBE_TRIES = 10
EXPERIMENTAL_ETHERTYPE = 0x88B5  # IEEE 802 keeps it for local use.
_SET_FLAGS, _UP = 0x8914, 0x1  # From linux/sockios.h and linux/if.h.


@dataclass(frozen=True)
class End:
    pid: int  # Of a process in the namespace.
    device: str


Lane = tuple[End, End]


@dataclass(frozen=True)
class Shape:
    """Of each direction of a lane. Bytes are those of Ethernet frames, without preamble and checksum."""

    bytes_per_s: float | None = None
    queue_bytes: int = 0  # That may wait for the rate. A frame that does not fit is dropped.
    loss: float = 0  # The chance for each frame.


class Links(Protocol):
    """Made as `Links(lanes)`, which creates an Ethernet device at each end. Lanes start out cut."""

    def set_delays(self, delays_ms: Sequence[float | None]) -> None:
        """One way, for each lane; None cuts it. A change neither loses nor reorders packets."""

    def set_shapes(self, shapes: Sequence[Shape], seed: int) -> None:
        """For each lane. Until then they have no rate and no loss; one that gets a rate keeps one."""

    def check(self) -> None:
        """Raise RunError if the back end has broken down."""

    def close(self) -> None:
        """The devices go with their namespaces."""


def choose(setting: str) -> str:
    """The back end to use for a value of `emulation.links`."""
    if setting == "relay":
        return "relay"
    try:
        probe("netem")
    except (RunError, OSError) as error:
        if setting == "auto":
            return "relay"
        raise InputError(
            f"emulation.links: netem does not work on this machine ({error}); "
            "use a kernel with the module sch_netem, or --set emulation.links=auto"
        ) from None
    return "netem"


def make_links(back_end: str, lanes: Sequence[Lane]) -> Links:
    module, _, name = BACK_ENDS[back_end].partition(":")
    links: Links = getattr(import_module(module), name)(lanes)
    return links


def probe(back_end: str) -> None:
    """Raise RunError unless a frame crosses a lane between two throw-away namespaces, and is delayed."""
    with ExitStack() as stack:
        one, other = (End(stack.enter_context(throwaway_namespace()), "probe") for _ in range(2))
        links = stack.enter_context(closing(make_links(back_end, [(one, other)])))
        sender, receiver = (stack.enter_context(plug_into(end)) for end in (one, other))
        links.set_delays([PROBE_DELAY_MS])
        receiver.settimeout(10 * PROBE_DELAY_MS / 1000)
        for _ in range(PROBE_TRIES):
            with suppress(OSError):  # A device that has just come up may refuse it.
                sender.send(struct.pack("!12xHd", EXPERIMENTAL_ETHERTYPE, time.monotonic()))
            with suppress(TimeoutError):
                (sent,) = struct.unpack_from("!14xd", receiver.recv(64))
                took_ms = 1000 * (time.monotonic() - sent)
                if took_ms < PROBE_DELAY_MS:
                    raise RunError(f"a frame crossed a link of {PROBE_DELAY_MS} ms in {took_ms:.1f} ms")
                return
    raise RunError("no frame crossed a link")


@contextmanager
def throwaway_namespace() -> Iterator[int]:
    """A process in a namespace like that of a Mininet node. Both go afterwards, even if we are killed."""
    pipe = subprocess.PIPE
    with subprocess.Popen(["mnexec", "-n", "-p", "cat"], stdin=pipe, stdout=pipe, stderr=pipe) as holder:
        assert holder.stdout is not None
        if not holder.stdout.readline():  # It prints its id once it is inside.
            raise RunError(f"cannot make a namespace: {holder.communicate()[1].decode().strip()}")
        yield holder.pid


def plug_into(end: End, ethertype: int = EXPERIMENTAL_ETHERTYPE) -> socket.socket:
    """Brings the device up, and returns a socket for whole frames on it."""
    with inside(end.pid):
        plug = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
    fcntl.ioctl(plug, _SET_FLAGS, struct.pack("16sH22x", end.device.encode(), _UP))
    plug.bind((end.device, ethertype))
    return plug
