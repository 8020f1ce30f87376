"""The links' settings and the tools' output, without a network."""

import struct
import sys
import time

import pytest
from pytest import approx

import leoctl
from emulation.links import netem, relay
from emulation.links.backend import Shape
from emulation.links.shaping import shapes
from emulation.nodes import HOSTS, find, write
from emulation.preflight import scenario_findings
from emulation.traffic.meter import read_ping, read_report
from mgmt_plane.daemon.testbed import Trial
from mgmt_plane.errors import InputError
from mgmt_plane.planning.planner import Planner
from mgmt_plane.scenario import load_scenario
from tests.network.files import constellation
from tests.support.changed_link import check_changed_link
from tests.support.daemon import emulation

TRIAL = Trial(3, "ping", "", "", 0, 1, interval_s=0.2, timeout_s=1)


def test_rates_follow_the_load_scale_and_the_dilation():
    scenario = load_scenario("cities", ["links.loss_percent=1", "links.ground_queue_ms=20"])
    found = shapes(scenario, 5)
    # 1 Gbit/s × 0.025 ÷ 5 is 625,000 bytes a second, and its queue lasts 5 × 50 ms.
    assert found.data == Shape(625_000, 156_250, 0.01)
    assert found.ground == Shape(125_000, 12_500, 0)
    assert (found.control.bytes_per_s, found.control.loss) == (625_000, 0.01)
    assert shapes(load_scenario("teaching"), 5).data == Shape()


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("links={send_state=true}", "send_state needs a rate: set links.rate_mbit_per_s"),
        ("links={ground_queue_ms=5}", "ground_queue_ms needs a rate"),
        ("links.loss_percent=101", "links.loss_percent: must be less than or equal to 50"),
        ("control.state_mb=10000", "would send 250 MB, over the limit"),
        ('measurements=[{tool="ping", source="Londn", destination="h1"}]', "measurements.0: .*are London"),
        ('measurements=[{tool="ping", source="london", destination="London"}]', "are the same"),
        ('measurements=[{tool="ping", source="h0", destination="h1", udp_mbit_per_s=1}]', "goes with tool"),
    ],
)
def test_refusals(setting, message):
    with pytest.raises(InputError, match=message):
        Planner(load_scenario("cities", [setting]), "mdpc", 0)


def test_the_emulation_refuses_a_station_with_many_links(monkeypatch):
    monkeypatch.setattr("emulation.preflight._findings", lambda *_: [])
    first = scenario_findings(constellation("cities", "ground.attach=any"))[0]
    assert not first.ok and "one link" in first.detail


def test_names_of_stations(tmp_path):
    stations = ["São Paulo", "sao paulo", "北京", "S0", "g0", "12"]
    write(tmp_path, {"s0": 1, "h0": 2, **{f"g{n}": 10 + n for n in range(6)}}, stations)
    wanted = {
        "SÃO  PAULO": 10,
        "sao-paulo": 10,
        "Sao Paulo": 11,
        "北京": 12,
        "g2": 12,
        "S0": 13,
        "s0": 1,
        "g0": 14,
    }
    assert {name: find(tmp_path, name).pid for name in wanted} == wanted
    lines = [line.split() for line in (tmp_path / HOSTS).read_text().splitlines()[:8]]
    assert lines[2:] == [["10.4.0.0", "sao-paulo", "g0"], *([f"10.4.0.{n}", f"g{n}"] for n in range(1, 6))]
    with pytest.raises(InputError, match="hosts are h0 to h0"):
        find(tmp_path, "h1")


def test_lines_of_ping():
    def read(text):
        sequence, sample = read_ping(f"[{time.time():.6f}] {text}\n", TRIAL)
        return sequence, sample.rtt_ms, sample.lost, time.monotonic() - sample.at

    near = {"abs": 0.09}
    assert read("64 bytes from 10.4.0.1: icmp_seq=7 ttl=61 time=412 ms") == (7, 412, 0, approx(0.412, **near))
    assert read("no answer yet for icmp_seq=8") == (8, None, 1, approx(0.2, **near))
    assert read("From 10.2.0.3 icmp_seq=9 Time to live exceeded")[:3] == (9, None, 1)
    assert read_ping("PING 10.4.0.1 (10.4.0.1) 56(84) bytes of data.\n", TRIAL) is None


def test_lines_of_iperf3():
    tcp = read_report("[  5]   1.00-2.00   sec  2.28 MBytes  19127 Kbits/sec                  \n", TRIAL, 50)
    assert (tcp.measurement, tcp.at, tcp.bit_per_s, tcp.sent) == (3, 49.5, 19_127_000, None)
    udp = read_report(
        "[  5]   9.50-10.00  sec   905 KBytes  14828 Kbits/sec  0.081 ms  7/647 (1.1%)  \n", TRIAL, 50
    )
    assert (udp.at, udp.lost, udp.sent) == (49.75, 7, 647)
    assert (
        read_report("[  5]   0.00-10.00  sec  22.8 MBytes  19127 Kbits/sec       receiver\n", TRIAL, 50)
        is None
    )


def attributes(raw):
    found = {}
    while raw:
        length, kind = struct.unpack_from("HH", raw)
        found[kind], raw = raw[4:length], raw[-(-length // 4) * 4 :]
    return found


@pytest.mark.skipif(sys.byteorder != "little", reason="the bytes are those of a little-endian machine")
def test_netlink_messages_agree_with_those_of_tc():
    """What iproute2 6.1 sent for the commands in the comments, from the device's index on."""
    # tc qdisc add dev lo root handle 1: netem limit 100000 delay 12.5ms loss 1% rate 9007199254740992bit
    theirs = bytes.fromhex(
        "01000000 00000100 ffffffff 00000000 0a0001006e6574656d000000 3c000200"
        "f0fa0200 a0860100 295c8f02 00000000 00000000 00000000"
        "0c0008000000000000000400 14000600ffffffff000000000000000000000000"
    )
    ours = netem._message(1, 12.5, 0, 0.01, seed=7)[20:]
    (kind, options), (their_kind, their_options) = (attributes(one[16:]).values() for one in (ours, theirs))
    assert (ours[:16], kind.rstrip(b"\0"), options[4:24]) == (
        theirs[:16],
        their_kind[:-1],
        their_options[4:24],
    )
    # tc gave the delay in ticks of 64 ns, and knows no seed.
    added = {10: struct.pack("q", 12_500_000), 14: struct.pack("Q", 7)}
    assert attributes(options[24:]) == attributes(their_options[24:]) | added

    # tc qdisc add dev lo parent 1:1 handle 2: tbf rate 5000000bit burst 2147 limit 156250
    theirs = bytes.fromhex("01000000 00000200 01000100 00000000 0800010074626600")
    their_options = attributes(
        bytes.fromhex(
            "28000100 03010000ffff000068890900" + "00" * 12 + "5a620200 a7d10000 00000000 0800060063080000"
        )
    )
    ours = netem._rate_message(1, Shape(625_000, 156_250))[20:]
    options = attributes(ours[28:])
    # The rest serves a table of times, which the kernel does without when it is given the burst.
    assert (ours[:24], options[1][1:28], options[6]) == (theirs, their_options[1][1:28], their_options[6])


@pytest.mark.parametrize(
    ("source", "in_switch_s", "due"), [(4, 0.0003, 10.02), (4, 0.002, 10.022), (1, 0.0003, 10.0203)]
)
def test_the_relay_makes_up_for_a_quick_switch_on_a_stations_path_alone(source, in_switch_s, due):
    held, (first, second) = relay._Relay(), (relay._Direction(lane, 0) for lane in range(2))
    held.set_delays([10, 10])
    held.make_up_for_switches({0, 1}, bytes([10, 4]))
    frame = bytes(26) + bytes([10, source, 0, 0, 10, 1, 0, 0]) + bytes(30)
    held._admit(first, 10, frame, 0)
    held._admit(second, first.last_due + in_switch_s, frame, 0)
    assert second.last_due == approx(due, abs=1e-9)


CHANGES = [
    {"slot": 1, "action": "change", "link": [1, 0], "rate_mbit_per_s": 80, "extra_delay_ms": 7},
    {"slot": 2, "action": "change", "link": [0, 1], "loss_percent": 5},
    {"slot": 3, "action": "restore", "link": [0, 1]},
]


def test_an_event_changes_one_link_until_it_is_restored():
    plain = leoctl.load_scenario("teaching", {"emulation.load_scale": 0.1})
    changed = leoctl.load_scenario(plain, {"events": CHANGES})
    found = [shapes(changed, 2, slot) for slot in range(4)]
    assert {one.data for one in found} == {Shape()} and found[0].changed == {}
    # 80 Mbit/s × 0.1 is a megabyte a second, which a dilation of 2 halves.
    assert [one.changed[0, 1][0] for one in found[1:3]] == [Shape(5e5, 50_000), Shape(5e5, 50_000, 0.05)]
    assert found[3].changed[0, 1][0].loss == 0 and found[3].changed[0, 1][0].bytes_per_s > 1e9
    for slot, extra_ms in enumerate([0, 7, 7, 0]):
        before, after = (Planner(one, "mdpc", 0) for one in (plain, changed))
        one, other = (planner.build_problem(planner.state_at(slot)).snapshot for planner in (before, after))
        added = dict(
            zip(map(tuple, one.links.tolist()), other.link_delay_ms - one.link_delay_ms, strict=True)
        )
        assert added.pop((0, 1)) == approx(extra_ms) and not any(added.values())


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"action": "change", "link": [0, 1]}, "a change needs a link, and one or more of"),
        ({"action": "change", "satellite": 1, "loss_percent": 1}, "a change needs a link"),
        ({"action": "fail", "link": [0, 1], "loss_percent": 1}, 'loss_percent goes with action = "change"'),
    ],
)
def test_a_change_that_says_nothing_is_refused(event, message):
    with pytest.raises(InputError, match=message):
        leoctl.load_scenario("teaching", {"events": [event | {"slot": 0}]})


@pytest.mark.emulation
def test_a_changed_link_on_the_wire(tmp_path, monkeypatch):
    with emulation(tmp_path) as machine:
        monkeypatch.setenv("LEOCTL_RUNTIME_DIR", str(machine.runtime))
        check_changed_link(tmp_path, 1)
