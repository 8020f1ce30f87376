"""However a run ends, the machine is left as it was."""

import json
import signal
import subprocess
from pathlib import Path

import psutil
import pytest

from tests.support.commands import sets
from tests.support.daemon import emulation

pytestmark = pytest.mark.emulation
TINY = sets(
    constellation={"planes": 1, "per_plane": 3, "earth_blocks_links": False}, control={"controllers": 1}
)


def host_state():
    commands = (["link"], ["address"], ["route", "show", "table", "all"], ["netns"])
    shown = [subprocess.run(["ip", "-brief", *command], capture_output=True).stdout for command in commands]
    limits = (
        "net/ipv4/ip_forward",
        "net/core/rmem_max",
        "net/ipv4/tcp_rmem",
        "fs/file-max",
        "kernel/pty/max",
    )
    ovs = [path for folder in ("/run/openvswitch", "/etc/openvswitch") for path in Path(folder).glob("*")]
    return shown, [Path("/proc/sys", limit).read_text() for limit in limits], sorted(ovs)


def namespaces(processes):
    found = set()
    for process in processes:
        try:
            found.add(Path(f"/proc/{process.pid}/ns/net").readlink())
        except OSError:
            continue
    return found - {Path("/proc/self/ns/net").readlink()}


def assert_gone(processes, made):
    assert not [each for each in processes if each.is_running() and each.status() != psutil.STATUS_ZOMBIE]
    assert not made & namespaces(psutil.process_iter())


@pytest.mark.parametrize(
    ("ending", "code"), [("normal", 0), ("error", 1), ("ctrl-c", 130), ("ctrl-c twice", 130)]
)
def test_nothing_is_left(tmp_path, ending, code):
    before = host_state()
    with emulation(tmp_path) as run:
        run.start(*TINY, "--slots", 1, "--set", f"time.slot_seconds={2 if ending == 'normal' else 60}")
        processes = run.processes()
        made = namespaces(processes)
        assert len(made) == 7  # A switch and a host for each satellite, and the one around them.
        assert host_state() == before
        if ending == "error":
            run.named("ovs-vswitchd")[0].kill()
        if ending == "ctrl-c twice":
            run.process.send_signal(signal.SIGTERM)
        assert (run.stop() if "ctrl-c" in ending else run.wait()) == code
        assert ending != "error" or "Open vSwitch of satellite" in run.printed()
        assert_gone(processes, made)
        assert not any(run.runtime.glob("net-*"))
    assert host_state() == before


def test_after_kill_9_only_the_killed_run_is_removed(tmp_path):
    with emulation(tmp_path / "killed") as killed, emulation(tmp_path / "next") as other:
        killed.start(*TINY)
        processes = killed.processes()
        assert json.loads(killed.leoctl("clean", "--json").stdout) == {"removed": []}
        killed.stop(signal.SIGKILL)
        assert all(process.is_running() for process in processes)

        other.env = killed.env
        other.start(*TINY)
        assert len(list(killed.runtime.glob("net-*"))) == 1
        assert_gone(processes, set())

        # A folder from before a reboot, whose process id now belongs to a stranger; and someone's own file.
        processes = killed.processes()
        made = namespaces(processes)
        other.stop(signal.SIGKILL)
        with subprocess.Popen(["sleep", "60"]) as stranger:
            stale = killed.runtime / "net-00000000"
            stale.mkdir()
            (stale / "owner.json").write_text(json.dumps({"pid": stranger.pid}))
            (killed.runtime / "net-notes").mkdir()
            assert str(other.out) in killed.leoctl("clean").stdout
            assert stranger.poll() is None
            stranger.kill()
        assert_gone(processes, made)
        assert [path.name for path in killed.runtime.glob("net-*")] == ["net-notes"]
