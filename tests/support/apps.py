"""Writes Ryu applications as a user would have them."""

_APPLICATION = """
import time
from ryu.base.app_manager import RyuApp
from ryu.controller import ofp_event
from ryu.controller.handler import MAIN_DISPATCHER, set_ev_cls
from ryu.lib.packet import ipv4, packet

class Working(RyuApp):
    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def packet_in(self, event):
{body}
"""


def _write(folder, name, *lines):
    path = folder / f"{name}.py"
    path.write_text(_APPLICATION.format(body="\n".join(" " * 8 + line for line in lines)))
    return path


def working(folder, work_ms):
    """One that computes for so long on each Packet-In."""
    until = f"until = time.thread_time() + {work_ms / 1000}"
    return _write(folder, "working", until, "while time.thread_time() < until: pass")


def parsing(folder):
    """One that parses each packet with the framework's library, as most do."""
    return _write(folder, "parsing", "packet.Packet(event.msg.data).get_protocol(ipv4.ipv4)")


def computing(folder, times, length=5000):
    """One that does a fixed computation so many times."""
    return _write(
        folder, f"computing_{times}", f"for _ in range({times}): sum(n * n for n in range({length}))"
    )


def slow_once(folder, request):
    """One that computes a hundred times as long on one request, and sleeps for 5 ms on the next."""
    count = "self.count = getattr(self, 'count', 0) + 1"
    compute = f"sum(n * n for n in range(100_000 if self.count == {request} else 1000))"
    return _write(folder, "slow_once", count, compute, f"if self.count == {request + 1}: time.sleep(0.005)")
