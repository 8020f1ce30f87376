"""The controller's plain logic, driven without a switch."""

import itertools
import struct
import threading
import time
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from os_ken.lib.packet import ethernet, ipv4, packet, udp
from os_ken.ofproto import ofproto_parser, ofproto_protocol
from scipy.sparse.csgraph import floyd_warshall

from controllers.controller import Controller
from controllers.messages import Link, SwitchState
from controllers.queueing import ServiceQueue
from controllers.steps import Steps
from controllers.view import View
from controllers.wire import openflow, packets
from controllers.wire.connection import Connection
from tests.support.simulation.clock import VirtualClock
from tests.support.simulation.hosts import datagram


class RecordingChannel:
    def __init__(self):
        self.sent, self.routes = [], []

    def send_out(self, frame, port):
        self.sent.append((frame, port))

    def add_route(self, route, idle_s):
        self.routes.append(route)


def frame(destination, payload=b"hello", ttl=255):
    built = (
        ethernet.ethernet()
        / ipv4.ipv4(src="10.1.0.0", dst=destination, proto=17, ttl=ttl)
        / udp.udp(4000, 7)
        / payload
    )
    built.serialize()
    return bytes(built.data)


def state(switch, neighbours, version=1):
    links = tuple(Link(neighbour=near, port=100 + near, delay_ms=delay) for near, delay in neighbours.items())
    return SwitchState(switch=switch, version=version, host=f"10.1.0.{switch}", host_port=1, links=links)


def serve(queue):
    threading.Thread(target=queue.serve_forever, daemon=True).start()
    deadline = time.monotonic() + 20
    while len(queue) and time.monotonic() < deadline:
        time.sleep(0.005)


@given(st.lists(st.sampled_from([0, 1, 2, "request", "request"])))
def test_each_request_belongs_to_the_controller_that_the_last_marker_names(stream):
    controllers = [Controller(satellite) for satellite in range(3)]
    sessions = [controller.connected(7, RecordingChannel()) for controller in controllers]
    expected, owner = [0, 0, 0], 0
    for version, item in enumerate([0, *stream], 1):
        if item == "request":
            expected[owner] += 1
        else:
            owner = item
        for controller, session in zip(controllers, sessions, strict=True):
            seen = (1, b"") if item == "request" else (None, packets.marker(version, item))
            controller.packet_in(session, *seen)
    assert [len(controller.queue) for controller in controllers] == expected


def test_a_host_cannot_forge_a_marker_and_an_old_one_is_ignored():
    controller = Controller(3)
    session = controller.connected(7, RecordingChannel())
    controller.packet_in(session, None, packets.marker(5, 3))
    controller.packet_in(session, 1, packets.marker(9, 4))
    controller.packet_in(session, None, packets.marker(4, 4))
    assert session.owned


def test_the_queue_serves_in_order_and_never_faster_than_its_capacity():
    answers = []
    queue = ServiceQueue(lambda item, timing: answers.append((item, time.monotonic(), timing)))
    queue.service_s, began = 0.01, time.monotonic()
    for item in range(20):
        queue.put(item)
    filled = time.monotonic() - began
    serve(queue)
    assert [item for item, _, _ in answers] == list(range(20))
    for item, answered, timing in answers:
        assert answered - began >= 0.01 * (item + 1) - 1e-6
        assert timing.queue_s >= 0.01 * item - filled
        assert timing.queue_s + timing.service_s <= answered - began


def test_a_probe_reply_is_a_valid_datagram_back_to_its_sender():
    request = frame(packets.PROBE_ADDRESS, packets.PROBE.pack(4, 99, -1, 0, 0, 0))
    assert packets.is_probe(request)
    assert not packets.is_probe(frame("10.1.0.3", bytes(packets.PROBE.size)))
    reply = packets.probe_reply(request, 12, 0.5, 0.25, 0)
    _, ip, datagram, payload = packet.Packet(reply).protocols
    assert (ip.src, ip.dst, datagram.src_port, datagram.dst_port) == (
        packets.PROBE_ADDRESS,
        "10.1.0.0",
        7,
        4000,
    )
    assert sum(struct.unpack("!10H", reply[14:34])) % 0xFFFF == 0
    assert packets.PROBE.unpack(payload) == (4, 99, 12, 0.5, 0.25, 0)


@pytest.mark.parametrize("seed", range(10))
def test_routes_are_shortest_paths(seed):
    rng = np.random.default_rng(seed)
    delays = np.triu(rng.uniform(1, 20, (8, 8)) * (rng.random((8, 8)) < 0.35), 1)
    delays += delays.T
    view = View()
    view.merge(state(n, {int(m): delays[n, m] for m in np.flatnonzero(delays[n])}) for n in range(8))
    shortest = floyd_warshall(delays)
    for start, end in itertools.product(range(8), repeat=2):
        hops = view.route(start, f"10.1.0.{end}")
        length = sum(delays[switch, port - 100] for switch, port in hops[:-1]) if hops else np.inf
        assert length == pytest.approx(shortest[start, end])
        assert not hops or hops[-1] == (end, 1)


@pytest.mark.parametrize("order", [1, -1])
def test_a_tie_goes_to_the_lowest_neighbour_whatever_the_order_of_the_messages(order):
    ring = [state(n, dict([((n + 1) % 4, 5), ((n - 1) % 4, 5)][::order])) for n in range(4)]
    view = View()
    view.merge(ring[::order])
    assert [view.route(n, f"10.1.0.{(n + 2) % 4}")[0][1] - 100 for n in range(4)] == [1, 0, 1, 0]


@pytest.mark.parametrize("order", [1, -1])
def test_the_newest_word_wins_and_a_link_needs_both_ends(order):
    view = View()
    view.merge([state(0, {1: 5}), state(1, {0: 5}), state(1, {}, version=2)][::order])
    assert view.route(0, "10.1.0.1") == []


def test_flows_go_only_to_switches_that_the_controller_owns():
    controller = Controller(0)
    controller.view.merge([state(0, {1: 5}), state(1, {0: 5, 2: 5}), state(2, {1: 5})])
    sessions = [controller.connected(switch, RecordingChannel()) for switch in range(3)]
    for session, owner in zip(sessions, [0, 0, 9], strict=True):
        controller.packet_in(session, None, packets.marker(1, owner))
    for sent in (frame("10.1.0.2"), frame("10.9.9.9"), b"junk"):
        controller.packet_in(sessions[0], 1, sent)
    serve(controller.queue)
    assert [[route.port for route in session.channel.routes] for session in sessions] == [[101], [102], []]
    assert sessions[0].channel.sent == [(frame("10.1.0.2", ttl=254), 101)]
    assert controller.unroutable == 2


@pytest.mark.parametrize(
    ("service_s", "work_factor", "services_s"),
    [(0.01, 1, [0.01, 0.03, 0.01]), (0, 40, [0.04, 1.2, 0.08])],
    ids=["paced", "cpu"],
)
def test_service_is_the_pace_or_the_work_whichever_is_longer(service_s, work_factor, services_s):
    timings = []
    with closing(VirtualClock()) as clock:
        queue = ServiceQueue(
            lambda _, timing: timings.append(timing), lambda work_s: clock.sleep(work_s) or work_s, clock
        )
        queue.service_s, queue.work_factor = service_s, work_factor
        for work_s in (0.001, 0.03, 0.002):
            queue.put(work_s)
        clock.spawn(queue.serve_forever)
        clock.run(lambda: len(timings) == 3)
    assert [timing.service_s for timing in timings] == pytest.approx(services_s)
    assert [timing.queue_s for timing in timings] == pytest.approx([0, services_s[0], sum(services_s[:2])])


def test_a_stall_of_the_host_is_lag_and_neither_queuing_nor_service():
    timings = []
    with closing(VirtualClock()) as clock:
        queue = ServiceQueue(lambda _, timing: timings.append(timing), clock.sleep, clock)
        queue.service_s = 0.01
        for stall_s in (0.025, 0, 0):
            queue.put(stall_s)
        clock.spawn(queue.serve_forever)
        clock.run(lambda: len(timings) == 3)
    expected_s = [(0, 0.01, 0.015), (0.01, 0.01, 0.005), (0.02, 0.01, 0)]
    assert np.array([(one.queue_s, one.service_s, one.behind_s) for one in timings]) == pytest.approx(
        np.array(expected_s), abs=1e-9
    )


@pytest.mark.parametrize(
    ("sampled", "before", "ports"), [(False, 0, [1]), (True, 0, [101, 1]), (True, 1, [101])]
)
def test_a_flow_is_installed_answered_at_its_source_and_sent_on_if_sampled(sampled, before, ports):
    controller = Controller(0)
    controller.view.merge([state(0, {1: 5}), state(1, {0: 5})])
    session = controller.connected(0, RecordingChannel())
    controller.packet_in(session, None, packets.marker(1, 0))
    payload = packets.PROBE.pack(3, 9, -1, 0, 0, 0) + packets.FLOW.pack(sampled, before)
    controller.packet_in(session, 1, datagram(0, 1, (2000, 7), payload, packets.FIRST_PACKET_DSCP))
    serve(controller.queue)
    assert [(route.port, route.udp_ports) for route in session.channel.routes] == [(101, (2000, 7))]
    assert [port for _, port in session.channel.sent] == ports
    assert all(frame[-1] == before + 1 for frame, port in session.channel.sent if port == 101)
    assert not controller.in_transit


@pytest.mark.parametrize("udp_ports", [None, (2000, 7)])
def test_the_framework_reads_our_packed_flow_mod_as_meant(udp_ports):
    raw = openflow.add_flow(openflow.match("10.1.0.1", "10.1.0.2", udp_ports), 10_003, 0x1E0, 20, 30)
    read = ofproto_parser.msg(ofproto_protocol.ProtocolDesc(4), 4, 14, len(raw), 0, raw)
    udp = {"ip_proto": 17, "udp_src": 2000, "udp_dst": 7} if udp_ports else {}
    assert (
        dict(read.match.items()) == {"eth_type": 0x800, "ipv4_src": "10.1.0.1", "ipv4_dst": "10.1.0.2"} | udp
    )
    assert (read.cookie, read.priority, read.idle_timeout, read.hard_timeout) == (0x1E0, 20, 30, 0)
    assert read.instructions[0].actions[-1].port == 10_003


def test_the_bulk_delete_is_the_frameworks_own():
    datapath = ofproto_protocol.ProtocolDesc(4)
    of, anywhere = datapath.ofproto, {"out_port": 0xFFFF_FFFF, "out_group": 0xFFFF_FFFF}
    fields = {"cookie": 0x1E2, "cookie_mask": 2**64 - 1, "command": of.OFPFC_DELETE, "priority": 0}
    message = datapath.ofproto_parser.OFPFlowMod(datapath, **fields, **anywhere)
    message.serialize()
    assert openflow.delete_flows(0x1E2) == bytes(message.buf)


def test_an_error_that_closes_a_connection_is_named():
    def parse(*message):
        raise ZeroDivisionError("no time has passed")

    controller, packet_in = Controller(0), struct.pack("!BBHI", 4, 10, 8, 0)
    connection = Connection(SimpleNamespace(recv=lambda size: packet_in), controller, parse)
    connection.datapath = SimpleNamespace(id=1, ofproto=None, ofproto_parser=None)
    with pytest.raises(ZeroDivisionError):
        connection.recv(8)
    (said,) = Steps(controller).stats()["refusals"]
    assert said == "a controller closed a connection after ZeroDivisionError: no time has passed"
