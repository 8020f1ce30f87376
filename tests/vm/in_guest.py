"""What a user does in the VM. scripts/vm-test names this file; pytest alone does not collect it."""

import json
import pwd
import re
import subprocess
import sys
import time
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import psutil
import pytest
import requests

import leoctl
from mgmt_plane.network.snapshot import Constellation
from mgmt_plane.placement.problem import Share
from mgmt_plane.results.reading import open_run
from tests.emulation.test_links import Bench
from tests.emulation.test_site_controllers import SETTINGS as SITES
from tests.network.files import CITIES
from tests.support.changed_link import check_changed_link
from tests.support.commands import json_lines, sets
from tests.support.daemon import SMALL, eventually, totals

pytestmark = pytest.mark.emulation

DILATION, SLOTS, LINKS = 6, 3, "netem"
MAX_OVERHEAD_MS = 5  # In model time. Above it, a run would call the host its bottleneck.
AS_USER = ["sudo", "--user=vagrant", "--login"]


def as_user(*command):
    done = subprocess.run([*AS_USER, *command], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def median_overhead_ms(run):
    table = run.request_columns()
    overhead_ms = table["response_ms"] - table["path_ms"] - table["queue_ms"] - table["service_ms"]
    return np.median(overhead_ms[table["path_ms"] > 10])


def test_provisioning_leaves_only_what_is_needed():
    assert sys.prefix == "/opt/leoctl"
    assert not Path("/vagrant/.venv").exists()
    assert find_spec("mypy") is None
    assert not Path("/usr/sbin/policy-rc.d").exists()
    at_boot = [*Path("/etc").glob("rc?.d/S*"), *Path("/etc/systemd/system").glob("*.wants/*")]
    assert [path for path in at_boot if "openvswitch" in path.name] == []


def test_doctor_finds_netem_and_ryu():
    report = json.loads(as_user("sudo", "leoctl", "doctor", "teaching", "--json"))
    details = {finding["subject"]: finding["detail"] for finding in report["findings"]}
    print(details["reason"])
    assert (report["ready"], details["links"], details["framework"]) == (True, LINKS, "ryu")
    assert "netem keeps its delays" in details["reason"]


def test_frames_that_overflow_the_kernels_backlog_get_that_cause():
    """Many lanes release a burst at one instant, as after a stall. A core's backlog holds 1,000 frames."""
    with ExitStack() as stack:
        lanes = Bench(LINKS, 40, stack)
        ways = [lanes.ways(lane)[0] for lane in range(40)]
        lanes.links.take_drops()
        due = time.monotonic() + 3
        for way in ways:
            lanes.links.set_delays([1000 * (due - time.monotonic())] * 40)
            way.send()
        lanes.links.set_delays([0] * 40)
        for way in ways:
            way.send(299)
        time.sleep(max(0, due + 1 - time.monotonic()))
        missing = sum(300 - len(way.receive(300, 0.01)) for way in ways)
        print(f"netem: a deliberate overflow lost {missing:,} of 12,000 frames")
        assert lanes.links.take_drops() == {"kernel_backlog": missing}


def test_links_move_within_a_slot_on_netem(tmp_path):
    """With a site on the ground, whose station changes satellite in the window."""
    settings = SITES | {"emulation.time_dilation": DILATION, "emulation.links": LINKS}
    with leoctl.Emulation("teaching", overrides=settings, slots=1, out=tmp_path) as net:
        net.pin(12)
        record = net.step()
    seen = record.measured
    print(
        f"netem: {seen.sent} requests to a site, {seen.overhead_ms.p50:.2f} ms added, dropped {seen.dropped}"
    )
    assert record.uplink_changes and (seen.lost, seen.duplicated) == (0, 0)
    assert 0 <= seen.overhead_ms.p50 < MAX_OVERHEAD_MS


def test_the_demo_runs_on_netem(tmp_path):
    out, output = Path("/vagrant/runs/vm-test"), tmp_path / "output"
    settings = [
        *SMALL,
        *sets(emulation={"window_seconds": 1, "time_dilation": DILATION, "service": "paced"}),
    ]
    with output.open("w") as file:
        command = [*AS_USER, "leoctl-demo", *settings, "--slots", str(SLOTS), "--out", "runs/vm-test"]
        demo = subprocess.Popen(command, stdout=file, stderr=file)

    def printed(pattern):
        time.sleep(1)  # Eager polling would take much of a slow guest.
        found = re.search(pattern, output.read_text())
        assert found or demo.poll() is None, output.read_text()
        return found

    try:
        url, token = eventually(lambda: printed(r"(http://127\.0\.0\.1:8642)/\?token=(\S+)\n"), 300).groups()
        eventually(lambda: printed("") and requests.get(f"{url}/v1/health").ok, 600)
        # A forwarded port does not arrive at 127.0.0.1.
        status = url.replace("127.0.0.1", "127.0.0.2") + "/v1/status"
        assert requests.get(status).status_code == 401
        assert requests.get(status, headers={"Authorization": f"Bearer {token}"}).status_code == 200
        pinged = as_user("sudo", "leoctl", "exec", "h0", "ping", "-n", "-i", "0.3", "-w", "12", "10.1.0.10")
        assert demo.wait(600) == 0
    finally:
        demo.terminate()
        print(output.read_text())

    run, slots = open_run(out), json_lines(out / "slots.jsonl")
    assert run.head["host"]["links"] == "netem"
    assert (out / "report.html").stat().st_size > 0
    assert {path.stat().st_uid for path in out.iterdir()} == {pwd.getpwnam("vagrant").pw_uid}
    total = totals(slots)
    assert len(slots) == SLOTS
    assert total["answered"] == total["sent"] > 100
    assert total["duplicated"] == 0
    sampled, arrived = (
        sum(slot["measured"][key] for slot in slots) for key in ("flows_sampled", "flows_arrived")
    )
    assert arrived == sampled > 0
    assert not [process for process in psutil.process_iter() if process.name().startswith("ovs")]

    # Requests cross the control lanes. Were those not delayed, the overhead would be far below zero.
    overhead_ms = median_overhead_ms(run)
    assert 0 < overhead_ms < MAX_OVERHEAD_MS

    # Pings cross the data lanes, whose queues Open vSwitch must have left alone. Not all take the path's
    # time: the first wait for their flows, and between slots the links are not dilated.
    constellation = Constellation(run.scenario)
    paths_ms = [2 * constellation.snapshot(slot).paths.delay_ms[0, 10] for slot in range(SLOTS)]
    pings_ms = [float(real_ms) / DILATION for real_ms in re.findall(r"time=([\d.]+) ms", pinged)]
    on_time = [ms for ms in pings_ms if min(paths_ms) < ms < max(paths_ms) + MAX_OVERHEAD_MS]
    assert len(on_time) >= 5, pinged
    assert min(pings_ms) * DILATION > min(paths_ms), pinged
    print(f"netem: {total['answered']} of {total['sent']} requests answered")
    print(f"netem: {arrived} of {sampled} sampled flows arrived")
    print(f"netem: median overhead {overhead_ms:.2f} ms in model time, at dilation {DILATION}")
    print(f"netem: {len(on_time)} of {len(pings_ms)} pings within {MAX_OVERHEAD_MS} ms of their path")


def test_stations_rates_and_loss_on_netem(tmp_path):
    settings = [
        *CITIES,
        *("emulation.window_seconds=3", f"emulation.time_dilation={DILATION}", f"emulation.links={LINKS}"),
        "links={rate_mbit_per_s=400, ground_loss_percent=10}",
        'measurements=[{tool="ping", source="h10", destination="São Paulo", interval_seconds=0.1},'
        '{tool="iperf3", source="h1", destination="h9", udp_mbit_per_s=600}]',
    ]
    run = leoctl.emulate("teaching", overrides=settings, slots=1, solver="mdpc", out=tmp_path)
    table = run.measurement_columns()
    pings, reports = (table["measurement"] == number for number in range(2))
    error_ms = np.nanmin(table["rtt_ms"][pings] - table["predicted_rtt_ms"][pings])
    assert -0.5 < error_ms < MAX_OVERHEAD_MS
    assert 0 < table["lost"][pings].sum() < pings.sum() / 2  # Of 30 pings, 19 % are expected.
    assert np.median(table["mbit_per_s"][reports]) == pytest.approx(400, rel=0.1)
    print(f"netem: the quickest ping to a station took {error_ms:.2f} ms more than its path")
    print(f"netem: {table['lost'][pings].sum():.0f} of {pings.sum()} pings lost, where 19 % are expected")
    print(f"netem: {np.median(table['mbit_per_s'][reports]):.0f} Mbit/s over a link of 400")


def test_tcp_reports_show_no_outage_on_a_steady_link(tmp_path):
    """A report covers less than the 128 KiB in which iperf3 3.16 and later would count."""
    settings = [
        "emulation.window_seconds=4",
        f"emulation.time_dilation={DILATION}",
        f"emulation.links={LINKS}",
    ]
    settings += ["links.rate_mbit_per_s=80", "emulation.load_scale=0.01"]
    settings += ['measurements=[{tool="iperf3", source="h0", destination="h1"}]']
    run = leoctl.emulate("teaching", overrides=settings, slots=1, solver="mdpc", out=tmp_path)
    rates = run.measurement_columns()["mbit_per_s"]
    print("netem: TCP reports over a link of 80 Mbit/s:", *rates.round())
    assert len(rates) >= 8 and (rates == 0).sum() <= len(rates) / 4  # TCP may stall while it repairs a loss.
    assert np.mean(rates[len(rates) // 2 :]) == pytest.approx(80 * 1448 / 1514, rel=0.25)


def test_a_changed_link_on_netem(tmp_path):
    rates, added_ms = check_changed_link(tmp_path, DILATION / 2)
    print(
        f"netem: a changed link carried {rates[0]:.0f} and {rates[1]:.0f} Mbit/s, and added {added_ms:.1f} ms"
    )


class Sharing:
    """Helpers take most of every switch of one domain, and then change places."""

    def solve(self, problem):
        big, small = (0, 8) if problem.snapshot.slot else (8, 0)
        parts = [(big, 0.5), (small, 0.125)]
        shares = sorted(Share(switch, *part) for switch in (1, 2, 3, 5, 6, 7, 9, 10, 11) for part in parts)
        return leoctl.Decision((0, 4, 8), tuple(n if n % 4 == 0 else 4 for n in range(12)), tuple(shares))


def test_shared_switches_on_netem(tmp_path):
    settings = [*SMALL[1::2], "control.share_switches=true", f"emulation.links={LINKS}"]
    settings += ["emulation.window_seconds=1.5", f"emulation.time_dilation={DILATION}"]
    run = leoctl.emulate(overrides=settings, slots=2, solver=Sharing(), out=tmp_path)
    table = run.request_columns()
    for slot in run.slots():
        seen = slot.measured
        assert (seen.lost, seen.duplicated, seen.flows_arrived) == (0, 0, seen.flows_sampled)
        servers = table["controller"][(table["slot"] == slot.slot) & (table["switch"] % 4 > 0)]
        assert len(servers) > 50
        big, small = (0, 8) if slot.slot else (8, 0)
        for site, fraction in ((big, 0.5), (4, 0.375), (small, 0.125)):
            count, deviation = (servers == site).sum(), (len(servers) * fraction * (1 - fraction)) ** 0.5
            assert abs(count - len(servers) * fraction) < 4 * deviation
            print(f"netem: slot {slot.slot}, a share of {fraction}: {count} of {len(servers)} requests")
    assert 0 < median_overhead_ms(run) < MAX_OVERHEAD_MS
