"""Applications that route, written for one controller under ryu-manager."""

import re
import signal
import struct
import subprocess
import sys
import time
from pathlib import Path

import pytest

import leoctl
from mgmt_plane.network.snapshot import Constellation
from tests.support.commands import LEOCTL
from tests.support.daemon import eventually

pytestmark = pytest.mark.emulation
REROUTE = Path(__file__).parents[2] / "examples" / "reroute.py"
OWN_ROUTING = {"control.routing": False, "emulation.window_seconds": 0.5, "emulation.load_scale": 0.01}
MAC = "02:00:0a:01:00:"
HEAD = """
import time
from ryu import cfg
from ryu.base.app_manager import RyuApp
from ryu.controller import event, ofp_event
from ryu.controller.handler import CONFIG_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from ryu.ofproto import ofproto_v1_3 as of, ofproto_v1_3_parser as make

def add(datapath, priority, instructions, **more):
    datapath.send_msg(make.OFPFlowMod(datapath, priority=priority, instructions=instructions, **more))

def output(port):
    return [make.OFPInstructionActions(of.OFPIT_APPLY_ACTIONS, [make.OFPActionOutput(port, 0xFFFF)])]
"""
PIPELINE = """
import ryu.topology.api
cfg.CONF.register_cli_opt(cfg.StrOpt("greeting"))
cfg.CONF.register_opt(cfg.IntOpt("table"))
TABLE = cfg.CONF.table

class Seen(event.EventBase):
    pass

class Pipeline(RyuApp):
    _EVENTS = [Seen]

    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def features(self, ev):
        datapath = ev.msg.datapath
        add(datapath, 0, [make.OFPInstructionGotoTable(TABLE)])
        add(datapath, 0, output(of.OFPP_CONTROLLER), table_id=TABLE)
        if datapath.id == 3:
            add(datapath, 65535, [], match=make.OFPMatch(in_port=1))
        self.logger.info("%s, switch %d", self.CONF.greeting, datapath.id)
        self.send_event_to_observers(Seen())

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def wipe(self, ev):
        ours = {"out_port": of.OFPP_CONTROLLER, "out_group": of.OFPG_ANY}
        add(ev.msg.datapath, 0, [], command=of.OFPFC_DELETE, **ours)

    def close(self):
        print("closed")
"""
LISTENER = """
import pipeline

class Listener(RyuApp):
    @set_ev_cls(pipeline.Seen)
    def seen(self, ev):
        print("the event came")
"""


def write(folder, name, source):
    (folder / name).write_text(HEAD + source)
    return folder / name


def relayed_flow_mods(capture):
    """The switches that Flow-Mods between controllers are for, from the TCP payloads in a pcap file."""
    command = ["tshark", "-r", capture, "-T", "fields", "-e", "tcp.payload", "-Y", "tcp.len > 0"]
    for line in subprocess.run(command, capture_output=True, text=True, check=True).stdout.split():
        kind, switch, _, version, message_type = struct.unpack_from("!BIIBB", bytes.fromhex(line).ljust(11))
        if (kind, version, message_type) == (0, 4, 14):
            yield switch


@pytest.mark.parametrize("framework", ["ryu", "os-ken"])
def test_the_example_keeps_a_ping_going_on_moving_controllers(tmp_path, framework):
    settings = OWN_ROUTING | {"control.observe_links": True, "emulation.framework": framework}
    settings |= {"emulation.flow_sample": 1}
    with leoctl.Emulation(
        "teaching", overrides=settings, slots=3, apps=[REROUTE], out=tmp_path / "run"
    ) as net:
        net.replace(assignment=[0] * 4 + [4] * 4 + [8] * 4)
        dump = ["tcpdump", "-Z", "root", "-U", "-i", "any", "-w", tmp_path / "s0.pcap", "tcp dst port 6681"]
        capture = net.start("s0", dump)
        while "listening" not in capture.stderr.readline():
            assert capture.poll() is None
        ping = net.start("h0", ["ping", "-i", "0.1", net.address("h6")])
        net.step()
        dump = f"ovs-ofctl -O OpenFlow13 --names dump-flows br0 dl_src={MAC}00,dl_dst={MAC}06"
        first_hop = eventually(lambda: re.search(r"output:data(\d+)", net.run("s0", dump).stdout), 10)
        net.fail(link=(0, int(first_hop[1])))
        net.step()
        moved = net.drain(net.status().assignment[0])
        net.step()
        time.sleep(1.5)
        for process in (ping, capture):
            process.send_signal(signal.SIGINT)
        said = ping.communicate()[0]
        capture.communicate()
    answered = {int(number) for number in re.findall(r"icmp_seq=(\d+) ttl", said)}
    sent = int(re.search(r"(\d+) packets transmitted", said)[1])
    # Only the failed link may cost echoes: those on it, and a second's worth until the application has heard.
    assert moved.started and "DUP" not in said and max(answered) >= sent - 10, said
    assert max(answered) - len(answered) <= 15, said
    assert set(relayed_flow_mods(tmp_path / "s0.pcap")) - {0, 1, 2, 3}
    run = net.results()
    assert not any(
        one.measured.lost or one.measured.duplicated or one.measured.app_errors for one in run.slots()
    )
    # A first packet waits for the barrier of its last switch, which goes by that switch's master and back.
    flows, delay_ms = run.request_columns(), Constellation(run.scenario).snapshot(0).paths.delay_ms
    first = (flows["slot"] == 0) & (flows["setup_ms"] > 0)
    at, ends = flows["controller"][first], flows["destination"][first]
    detour_ms = 2 * (delay_ms[at, ends // 4 * 4] + delay_ms[ends // 4 * 4, ends])
    assert (at != ends // 4 * 4).any() and (
        flows["setup_ms"][first] >= flows["path_ms"][first] + detour_ms - 1
    ).all()
    subprocess.run([*LEOCTL, "report", run.path, "--out", tmp_path / "report.html"], check=True)
    assert "flow set-up" in (tmp_path / "report.html").read_text().lower()


def test_applications_are_loaded_as_by_the_manager_and_lost_requests_are_explained(tmp_path):
    apps = [write(tmp_path, "listener.py", LISTENER), write(tmp_path, "pipeline.py", PIPELINE)]
    (tmp_path / "my.conf").write_text("[DEFAULT]\ntable = 7\n")
    settings = {"control.app_config": tmp_path / "my.conf", "control.app_options": ["--greeting", "good day"]}
    settings |= OWN_ROUTING | {"emulation.load_scale": 0.1}
    with leoctl.Emulation("teaching", overrides=settings, slots=1, apps=apps, out=tmp_path / "run") as net:
        site = net.status().assignment[0]
        net.drain(site)
        record = net.step()
        flows = net.run("s0", "ovs-ofctl -O OpenFlow13 dump-flows br0 table=0").stdout
    assert "priority=0 actions=goto_table:7" in flows and "priority=65000" in flows
    logs = {path.name: path.read_text() for path in (tmp_path / "run/controller-logs").iterdir()}
    assert "Pipeline: good day, switch 1\n" in logs[f"c{site}.log"] and len(logs) == 4
    assert all("the event came" in log and log.count("closed") == 1 for log in logs.values())
    requests = net.results().request_columns()
    assert (
        (requests["switch"] == 2).sum() == record.measured.lost_by_cause["app_entry"] == record.measured.lost
    )
    warned = " ".join(record.warnings)
    assert "on switch 2, priority 65535, matching in_port=1" in warned
    assert "pipeline.py imports ryu.topology" in warned and "no sampled flow reached" in warned


def test_a_handler_that_spins_is_named_with_its_line(tmp_path):
    source = """
import os
class Spinner(RyuApp):
    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def packet_in(self, ev):
        if not os.path.exists(__file__ + ".once"):
            open(__file__ + ".once", "w").close()
            while True: pass
"""
    app, settings = write(tmp_path, "spinner.py", source), {"emulation.window_seconds": 0.5}
    run = leoctl.emulate("teaching", overrides=settings, slots=1, apps=[app], out=tmp_path / "run")
    line = app.read_text().splitlines().index("            while True: pass") + 1
    ((record,), (repair,)) = run.slots(), run.actions()
    assert repair["reason"] == f"Spinner hung for 4.5 s (spinner.py, line {line})"
    assert repair["reason"] in " ".join(record.warnings) and set(record.measured.lost_by_cause) == {
        "app_hung"
    }


def test_a_flood_on_the_loops_ends_the_run_with_its_cause(tmp_path):
    source = """
class Hub(RyuApp):
    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def features(self, ev):
        add(ev.msg.datapath, 1, output(of.OFPP_FLOOD))
"""
    with (
        pytest.raises(leoctl.RunError, match="an application floods the network's loops"),
        leoctl.Emulation(
            "teaching", overrides=OWN_ROUTING, apps=[write(tmp_path, "hub.py", source)], out=tmp_path / "run"
        ) as net,
    ):
        net.run("h0", ["ping", "-c", "1", "-W", "1", net.address("h6")])
        list(net)


def test_ryu_manager_starts_in_the_installed_environment():
    command = [Path(sys.executable).with_name("ryu-manager"), "--version"]
    assert "ryu-manager 4.34" in subprocess.run(command, capture_output=True, text=True, check=True).stdout
