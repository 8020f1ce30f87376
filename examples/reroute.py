"""Routes between hosts along the fewest hops, and again whenever a link comes or goes.

It is written for one controller that sees the whole network, and knows nothing of leoctl:

    ryu-manager --observe-links examples/reroute.py
    sudo leoctl emulate teaching --app examples/reroute.py --observe-links --set control.routing=false
"""

from collections import deque

import networkx as nx
from ryu.base.app_manager import RyuApp
from ryu.controller import ofp_event
from ryu.controller.handler import CONFIG_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from ryu.lib.packet import arp, ethernet, packet
from ryu.ofproto import ofproto_v1_3 as of
from ryu.ofproto import ofproto_v1_3_parser as make
from ryu.topology import api, event

COOKIE, IPV4, MAX_WAITING = 0xA, 0x0800, 1000


class Reroute(RyuApp):
    OFP_VERSIONS = (of.OFP_VERSION,)

    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.graph, self.switches = nx.DiGraph(), {}
        self.waiting = deque(maxlen=MAX_WAITING)  # Packets, each with the barriers that it waits for.

    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def send_unknown_packets_here(self, ev):
        add_flow(ev.msg.datapath, make.OFPMatch(), of.OFPP_CONTROLLER, priority=0)

    @set_ev_cls([event.EventSwitchEnter, event.EventLinkAdd, event.EventLinkDelete, event.EventHostMove])
    def start_afresh(self, ev):
        links = {(link.src.dpid, link.dst.dpid): link.src.port_no for link in api.get_all_link(self)}
        self.switches = {switch.dp.id: switch for switch in api.get_all_switch(self)}
        if links.keys() == set(self.graph.edges) and not isinstance(ev, event.EventHostMove):
            return  # One change of the network comes as several events.
        self.logger.info("%d switches and %d links", len(self.switches), len(links) // 2)
        self.graph = nx.DiGraph([(*ends, {"port": port}) for ends, port in links.items()])
        everywhere = {"command": of.OFPFC_DELETE, "out_port": of.OFPP_ANY, "out_group": of.OFPG_ANY}
        for switch in self.switches.values():
            switch.dp.send_msg(make.OFPFlowMod(switch.dp, COOKIE, cookie_mask=2**64 - 1, **everywhere))

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def forward(self, ev):
        frame, hosts = packet.Packet(ev.msg.data), api.get_all_host(self)
        header = frame.get_protocol(ethernet.ethernet)
        if asking := frame.get_protocol(arp.arp):
            # Straight to its host, or to all hosts: a flood would go round the loops for ever.
            for port in [host.port for host in hosts if asking.dst_ip in host.ipv4] or self.edge_ports():
                send_out(self.switches[port.dpid].dp, port.port_no, ev.msg.data)
        elif header.ethertype == IPV4:
            for host in (host for host in hosts if host.mac == header.dst):
                self.set_path_up(ev.msg, header, host.port)

    @set_ev_cls(ofp_event.EventOFPBarrierReply, MAIN_DISPATCHER)
    def release(self, ev):
        """A packet goes on once its whole path is there."""
        for entry in list(self.waiting):
            barriers, *way_out = entry
            barriers.discard((ev.msg.datapath.id, ev.msg.xid))
            if not barriers:
                self.waiting.remove(entry)
                send_out(*way_out)

    def set_path_up(self, msg, header, end):
        try:
            path = nx.shortest_path(self.graph, msg.datapath.id, end.dpid)
        except nx.NetworkXException:
            return
        ports = [self.graph.edges[hop]["port"] for hop in nx.utils.pairwise(path)] + [end.port_no]
        barriers = set()
        for dpid, port in zip(path, ports, strict=True):
            datapath = self.switches[dpid].dp
            add_flow(datapath, make.OFPMatch(eth_type=IPV4, eth_src=header.src, eth_dst=header.dst), port, 1)
            datapath.send_msg(barrier := make.OFPBarrierRequest(datapath))
            barriers.add((dpid, barrier.xid))
        self.waiting.append((barriers, msg.datapath, ports[0], msg.data))

    def edge_ports(self):
        inner = {(dpid, port) for dpid, _, port in self.graph.edges(data="port")}
        ports = (port for switch in self.switches.values() for port in switch.ports)
        return [port for port in ports if (port.dpid, port.port_no) not in inner]


def add_flow(datapath, match, port, priority):
    output = [make.OFPInstructionActions(of.OFPIT_APPLY_ACTIONS, [make.OFPActionOutput(port, 0xFFFF)])]
    cookie = COOKIE if priority else 0
    datapath.send_msg(make.OFPFlowMod(datapath, cookie, priority=priority, match=match, instructions=output))


def send_out(datapath, port, frame):
    actions = [make.OFPActionOutput(port)]
    datapath.send_msg(make.OFPPacketOut(datapath, of.OFP_NO_BUFFER, of.OFPP_CONTROLLER, actions, frame))
