"""A Ryu application that counts new flows by sender, and takes its counts along in a migration.

sudo .venv/bin/leoctl emulate --app examples/count_senders.py --set emulation.service=cpu
"""

from collections import Counter

from ryu.base.app_manager import RyuApp
from ryu.controller import ofp_event
from ryu.controller.handler import MAIN_DISPATCHER, set_ev_cls
from ryu.lib.packet import ipv4, packet


class CountSenders(RyuApp):
    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.flows = Counter()

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def packet_in(self, event):
        if header := packet.Packet(event.msg.data).get_protocol(ipv4.ipv4):
            self.flows[header.src] += 1

    # These two are optional. Without them, a new controller's application starts empty.
    def export_state(self):
        return self.flows

    def import_state(self, state):
        self.flows.update(state)
