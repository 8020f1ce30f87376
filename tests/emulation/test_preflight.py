"""Checks of the machine and of the emulation's helpers. They start no network."""

import resource
import socket
import time
import timeit
from multiprocessing.connection import Connection

import pytest

from controllers.hosting import framework
from emulation import limits, preflight
from emulation.links import choice
from emulation.processes import rpc
from mgmt_plane.errors import RunError
from mgmt_plane.runtime import speed
from mgmt_plane.scenario.emulation import EmulationSettings


@pytest.mark.parametrize("size", [10, 10**7], ids=["no answer", "not even read"])
def test_a_call_to_a_hung_helper_ends(size):
    ours, theirs = socket.socketpair()
    with theirs, pytest.raises(RunError, match=r"the helper has hung: no answer to play in 0\.05 s"):
        rpc.Remote(Connection(ours.detach()), "the helper", 0.05).call("play", bytes(size))


@pytest.mark.parametrize(
    ("setting", "late", "back_end", "warning"),
    [
        ("auto", 1.1, "netem", ""),
        ("auto", 1.5, "relay", "so the relay delays the links"),
        ("netem", 2, "netem", "so responses may come out too long"),
    ],
)
def test_netem_that_is_late_gives_way_to_the_relay_with_a_warning(
    monkeypatch, caplog, setting, late, back_end, warning
):
    monkeypatch.setattr(choice, "choose_with_reason", choice.choose_with_reason.__wrapped__)
    monkeypatch.setattr(choice, "probe", lambda back_end: None)
    monkeypatch.setattr(choice, "busy_path_ms", lambda back_end: late * choice.PATH_MS)
    links, reason = preflight._links(EmulationSettings(links=setting))
    others = [preflight.Finding(subject, True, "") for subject in ("framework", "programs")]
    assert preflight._machine([*others, links, reason]).links == back_end
    assert "8 hops" in reason.detail and warning in reason.detail
    assert caplog.messages == [reason.detail] * bool(warning)


@pytest.mark.parametrize("service", ["paced", "cpu", "reference"])
@pytest.mark.parametrize("tick_s", [1e-6, 0.004], ids=["a microsecond", "a tick"])
def test_real_work_is_refused_where_cpu_time_moves_in_ticks(monkeypatch, tick_s, service):
    exact_s = time.thread_time
    monkeypatch.setattr(time, "thread_time", lambda: exact_s() // tick_s * tick_s)
    monkeypatch.setattr(preflight.os, "geteuid", lambda: 1000)  # So that nothing is started.
    found = preflight.examine(EmulationSettings(service=service))
    refusals = [one.detail for one in found if one.subject == "clock" and not one.ok]
    assert len(refusals) == (tick_s > 0.001 and service != "paced")
    assert all("in ticks" in one and '"paced"' in one for one in refusals)


@pytest.mark.parametrize(("times", "allowed_s"), [(0.3, 5), (2, 5), (12, 60)])
def test_time_outs_grow_on_a_slow_machine_and_never_shrink(monkeypatch, times, allowed_s):
    monkeypatch.setattr(speed, "slowness", speed.slowness.__wrapped__)
    monkeypatch.setattr(
        timeit, "repeat", lambda *_, **__: [1, times * speed.SYSTEM_CALLS_S]
    )  # After a stall.
    assert speed.allowed_s(5) == allowed_s


def machine(root, **files):
    for name, text in files.items():
        path = root / name.replace("__", "/").replace("memory_", "memory.").replace("pids_", "pids.")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{text}\n")
    return root


def test_the_tightest_limit_of_a_container_or_its_parents_counts(tmp_path):
    stat = f"anon 1\nactive_file {2**20}\ninactive_file {2 * 2**20}"
    root = machine(
        tmp_path,
        proc__self__cgroup="0::/a/b",
        proc__loadavg="0.1 0.1 0.1 2/300 77",
        proc__sys__kernel__pid_max=1000,
        sys__fs__cgroup__a__b__memory_max="max",
        sys__fs__cgroup__a__b__memory_current=0,
        sys__fs__cgroup__a__b__memory_stat=stat,
        sys__fs__cgroup__a__memory_max=50 * 2**20,
        sys__fs__cgroup__a__memory_current=10 * 2**20,
        sys__fs__cgroup__a__memory_stat=stat,
        sys__fs__cgroup__a__pids_max=800,
        sys__fs__cgroup__a__pids_current=50,
    )
    assert [limits.free_memory_mb(built, root) for built in (False, True)] == [43, 50]
    assert limits.free_threads(False, root) == (700, "kernel.pid_max")
    assert limits.free_threads(True, root) == (800, f"{root}/sys/fs/cgroup/a/pids.max")


def test_a_limit_in_the_first_version_of_control_groups_counts(tmp_path):
    root = machine(
        tmp_path,
        proc__self__cgroup="4:memory:/job\n0::/",
        sys__fs__cgroup__memory__job__memory_limit_in_bytes=50 * 2**20,
        sys__fs__cgroup__memory__job__memory_usage_in_bytes=10 * 2**20,
        sys__fs__cgroup__memory__job__memory_stat=f"active_file 0\ninactive_file {2**20}",
    )
    assert limits.free_memory_mb(False, root) == 41


def test_too_few_open_files_are_found(monkeypatch):
    monkeypatch.setattr(resource, "getrlimit", lambda _: (1024, 4096))
    assert preflight._descriptors(1584, 6336, "netem").ok
    assert "12,872 open files, and may have 4,096" in preflight._descriptors(1584, 6336, "relay").detail


@pytest.mark.parametrize(
    ("name", "satellites", "controllers", "refused"),
    [("ryu", 950, 1, False), ("ryu", 951, 1, True), ("ryu", 1900, 2, False), ("os-ken", 951, 1, False)],
)
def test_ryu_is_refused_a_domain_larger_than_select_takes(
    monkeypatch, name, satellites, controllers, refused
):
    monkeypatch.setattr(framework, "installed", lambda: [name])
    monkeypatch.setattr(preflight.os, "geteuid", lambda: 1000)
    findings = preflight._findings(EmulationSettings(), satellites, controllers)
    assert any(one.subject == "connections" and not one.ok for one in findings) == refused


def test_ryus_peers_count_against_its_sockets():
    assert not limits.too_many_switches("ryu", 800, 101)
    assert "at most 800, beside 100 peers" in limits.too_many_switches("ryu", 801, 101)


def test_only_some_releases_of_open_vswitch_wait_for_a_slow_connection():
    versions = ["2.17.8", "2.17.9", "3.0.2", "3.1.0", "3.1.3", "3.2.0", "3.3.0", "3.5.0", "4.0.0", ""]
    waiting = [version for version in versions if preflight.waits_for_connections(f"Open vSwitch {version}")]
    assert waiting == ["2.17.9", "3.1.3", "3.3.0", "3.5.0", "4.0.0"]
