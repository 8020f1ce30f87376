"""What Vagrant makes of the Vagrantfile, short of starting a machine."""

import json
import os
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]

pytestmark = pytest.mark.skipif(
    not os.environ.get("CI") and not Path("/usr/share/doc/vagrant").exists(),
    reason="needs Debian's vagrant: scripts/setup vagrant",
)


@pytest.fixture
def describe(tmp_path):
    def run(provider, **settings):
        variables = {name: value for name, value in os.environ.items() if not name.startswith("LEOCTL_")}
        variables |= {"VAGRANT_HOME": str(tmp_path / "home"), "VAGRANT_DOTFILE_PATH": str(tmp_path / "state")}
        variables |= {"VAGRANT_CHECKPOINT_DISABLE": "1", **settings}
        command = ["/usr/bin/ruby", "tests/vm/describe.rb", provider]
        return subprocess.run(command, cwd=ROOT, env=variables, capture_output=True, text=True)

    return run


def test_settings_reach_the_machine_and_ports_stay_on_loopback(describe):
    done = describe("virtualbox", LEOCTL_CORES="6", LEOCTL_MEMORY_MB="8192", LEOCTL_PORT="9000")
    assert done.returncode == 0, done.stderr
    machine = json.loads(done.stdout)
    assert machine["size"] == {"--cpus": 6, "--memory": "8192"}
    assert {port["host_ip"] for port in machine["ports"]} == {"127.0.0.1"}
    assert {"host_ip": "127.0.0.1", "host": 9000, "guest": 9000} in machine["ports"]
    ((script, port),) = machine["provision"]
    assert port == "9000"
    assert (ROOT / Path(script.split()[1]).relative_to("/vagrant")).is_file()


def test_results_come_back_from_libvirt(describe):
    done = describe("libvirt")
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["folders"] == [
        {"hostpath": ".", "guestpath": "/vagrant", "type": "virtiofs"}
    ]


def test_a_bad_setting_is_named(describe):
    done = describe("virtualbox", LEOCTL_MEMORY_MB="4G")
    assert done.returncode != 0
    assert "LEOCTL_MEMORY_MB: must be a whole number" in done.stderr


def test_a_box_can_come_from_a_file_and_no_registry(describe):
    machine = json.loads(describe("libvirt", LEOCTL_BOX="mine", LEOCTL_BOX_URL="debian.box").stdout)
    assert (machine["box"], machine["box_url"]) == ("mine", ["debian.box"])
