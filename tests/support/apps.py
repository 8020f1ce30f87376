"""Writes Ryu applications as a user would have them."""

_WORKING = """
import time
from ryu.base.app_manager import RyuApp
from ryu.controller import ofp_event
from ryu.controller.handler import MAIN_DISPATCHER, set_ev_cls

class Working(RyuApp):
    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def packet_in(self, event):
        until = time.thread_time() + {seconds}
        while time.thread_time() < until:
            pass
"""


def working(folder, work_ms):
    """One that computes for so long on each Packet-In."""
    path = folder / "working.py"
    path.write_text(_WORKING.format(seconds=work_ms / 1000))
    return path
