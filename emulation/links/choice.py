"""Which back end this machine gets, by what its kernel does to real frames."""

import os
import select
import socket
import statistics
import struct
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from functools import cache

from emulation import names, netlink
from emulation.links.backend import (
    EXPERIMENTAL_ETHERTYPE,
    End,
    Links,
    make_links,
    plug_into,
    throwaway_namespace,
)
from emulation.netlink import Netlink, NotInKernelError
from emulation.processes.namespaces import inside, raise_priority, set_sysctls
from mgmt_plane.errors import InputError, RunError
from mgmt_plane.runtime.speed import slowness

PROBE_DELAY_MS = 20
PROBE_TRIES = 10
HOPS, PATH_TRIES = 8, 3
HOP_MS = 5 * round(slowness())
PATH_MS = HOPS * HOP_MS
MAX_PATH_MS, GIVE_UP_MS = 1.25 * PATH_MS, 2 * PATH_MS
BUSY_PRIORITY = 1  # That of the switches and the controllers.
BURST = 300  # Frames. The kernel takes 64 from a queue at a time.
_IPV4, _TTL_AT, _PORT_AT = 0x0800, 22, 36
_FORWARDING = {
    "ipv4/ip_forward": 1,
    "ipv4/conf/all/accept_local": 1,
    "ipv6/conf/default/disable_ipv6": 1,
    **{f"ipv4/conf/{on}/{key}": 0 for on in ("all", "default") for key in ("rp_filter", "send_redirects")},
}


@dataclass(frozen=True)
class Choice:
    back_end: str
    reason: str
    warns: bool = False


def choose(setting: str) -> str:
    """The back end to use for a value of `emulation.links`."""
    return choose_with_reason(setting).back_end


@cache
def choose_with_reason(setting: str) -> Choice:
    if setting == "relay":
        return Choice("relay", "emulation.links asks for the relay")
    try:
        probe("netem")
        took_ms = busy_path_ms("netem")
    except (RunError, OSError) as error:
        cause = "its kernel lacks the module sch_netem" if isinstance(error, NotInKernelError) else error
        reason = f"netem does not work on this machine ({cause})"
        if setting == "auto":
            return Choice("relay", f"{reason}, so a relay process delays the links")
        raise InputError(f"emulation.links: {reason}; use --set emulation.links=auto") from None
    took = f"over {GIVE_UP_MS}" if took_ms >= GIVE_UP_MS else f"{took_ms:.1f}"
    evidence = f"{HOPS} hops of {HOP_MS} ms took {took} ms beside a busy real-time process"
    if took_ms <= MAX_PATH_MS:
        return Choice("netem", f"netem keeps its delays: {evidence}")
    outcome = "so the relay delays the links" if setting == "auto" else "so responses may come out too long"
    reason = f"netem is late on this machine, {outcome}: {evidence}"
    return Choice("relay" if setting == "auto" else "netem", reason, warns=True)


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


def busy_path_ms(back_end: str) -> float:
    """What a path of PATH_MS takes while a real-time process holds its core, as a controller at work does.

    The kernel leaves the rest of a burst to an ordinary thread. Before Linux 6.5 all packets then wait for
    that thread, and so for every real-time process on its core.
    """
    with ThreadPoolExecutor(1) as pool:  # The priority and the choice of core end with the thread.
        return pool.submit(_time_paths, back_end).result()


def _time_paths(back_end: str) -> float:
    """Two routers send every packet back to each other, so one lane makes a path of any length."""
    with ExitStack() as stack:
        near, far = ends = [End(stack.enter_context(throwaway_namespace()), "probe") for _ in range(2)]
        for end in ends:
            set_sysctls(end.pid, _FORWARDING)
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
        links = stack.enter_context(closing(make_links(back_end, [(near, far)])))
        for number, end in enumerate(ends):
            _route_all_back(end, names.satellite_address(number))
        with inside(near.pid):
            sender = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, HOPS)
        bursts, waker = (stack.enter_context(plug_into(end)) for end in (far, near))
        passing = stack.enter_context(plug_into(near, _IPV4))
        raise_priority(BUSY_PRIORITY)
        times_ms = []
        for port in range(1, PATH_TRIES + 1):
            _wake_in_a_burst(links, bursts, waker)
            sender.sendto(b"", (names.host_address(0), port))
            times_ms.append(_spin_until_last_hop(passing, port))
        return statistics.median(times_ms)


def _route_all_back(end: End, address: str) -> None:
    with closing(Netlink(end.pid)) as kernel:
        index = kernel.index(end.device)
        up = netlink.link_up("lo"), netlink.link_up(end.device, names.SHARED_MAC)
        way = netlink.address(index, address), netlink.next_hop(index), netlink.route(None, index)
        kernel.send([*up, *way], "set up a path")


def _wake_in_a_burst(links: Links, sender: socket.socket, receiver: socket.socket) -> None:
    """The burst queues up behind its first frame, and so arrives at once."""
    with suppress(BlockingIOError):
        while receiver.recv(1, socket.MSG_DONTWAIT):  # What is left of the one before.
            pass
    for delay_ms, count in ((PATH_MS / 2, 1), (0, BURST)):
        links.set_delays([delay_ms])
        for _ in range(count):
            with suppress(OSError):
                sender.send(struct.pack("!12xH", EXPERIMENTAL_ETHERTYPE))
    links.set_delays([HOP_MS])
    waiting = select.poll()
    waiting.register(receiver, select.POLLIN)
    waiting.poll(GIVE_UP_MS)


def _spin_until_last_hop(passing: socket.socket, port: int) -> float:
    began = time.monotonic()
    while (took_ms := 1000 * (time.monotonic() - began)) < GIVE_UP_MS:
        with suppress(BlockingIOError):
            packet = passing.recv(64, socket.MSG_DONTWAIT)
            if packet[_TTL_AT] == 1 and packet[_PORT_AT:].startswith(port.to_bytes(2)):
                break
    return took_ms
