"""What Vagrant makes of the Vagrantfile, short of starting a machine."""

import json
import os
import shutil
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
    """In a checkout of its own, which holds no box that was built."""
    shutil.copy(ROOT / "Vagrantfile", tmp_path)

    def run(provider, **settings):
        variables = {name: value for name, value in os.environ.items() if not name.startswith("LEOCTL_")}
        variables |= {"VAGRANT_HOME": str(tmp_path / "home"), "VAGRANT_DOTFILE_PATH": str(tmp_path / "state")}
        variables |= {"VAGRANT_CHECKPOINT_DISABLE": "1", **settings}
        command = ["/usr/bin/ruby", ROOT / "tests/vm/describe.rb", provider]
        return subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)

    return run


def test_settings_reach_the_machine_and_ports_stay_on_loopback(describe):
    done = describe("virtualbox", LEOCTL_CORES="6", LEOCTL_MEMORY_MB="8192", LEOCTL_PORT="9000")
    assert done.returncode == 0, done.stderr
    machine = json.loads(done.stdout)
    assert machine["options"] == ["--cpus 6", "--memory 8192", "--uart1 0x3F8 4 --uartmode1 file /dev/null"]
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


def box(done):
    assert done.returncode == 0, done.stderr
    machine = json.loads(done.stdout)
    return machine["box"], *(machine["box_url"] or [None])


def test_each_source_of_a_box_gives_way_to_the_next(describe, tmp_path):
    ubuntu = box(describe("virtualbox", DESCRIBE_UP="new", LEOCTL_BOX="", LEOCTL_BOX_URL=""))
    assert ubuntu[1].startswith("https://cloud-images.ubuntu.com/jammy/")
    (built := tmp_path / "leoctl-virtualbox.box").touch()
    first = box(describe("virtualbox"))
    os.utime(built, (1, 1))
    second = box(describe("virtualbox"))
    assert first[1] == second[1] == str(built)
    (tmp_path / "my lab.box").touch()
    given = box(describe("virtualbox", LEOCTL_BOX_URL="my lab.box"))
    assert given[1] == str(tmp_path / "my lab.box")
    assert (
        len({name for name, _ in (ubuntu, first, second, given)}) == 4
    )  # Or Vagrant would keep the old one.
    assert box(describe("virtualbox", LEOCTL_BOX="bento/debian-13")) == ("bento/debian-13", None)
    both = {"LEOCTL_BOX": "mine", "LEOCTL_BOX_URL": "https://lab.example/debian.box"}
    assert box(describe("hyperv", DESCRIBE_UP="new", **both)) == tuple(both.values())


@pytest.mark.parametrize("provider", ["qemu", "libvirt"])
def test_only_an_arm_host_takes_the_arm_box(describe, tmp_path, provider):
    (built := tmp_path / "leoctl-arm64.box").touch()
    assert box(describe(provider, DESCRIBE_CPU="arm64"))[1] == str(built)
    assert box(describe(provider))[1] is None


@pytest.mark.parametrize(
    ("provider", "cpu", "advice"),
    [
        ("libvirt", "x86_64", "scripts/build-box libvirt"),
        ("parallels", "x86_64", "box for parallels on x86-64"),
        ("vmware_desktop", "arm64", "box for vmware_desktop on arm64"),
        ("virtualbox", "arm64", "box for virtualbox on arm64; or take the provider qemu"),
        ("libvirt", "aarch64", "scripts/build-box arm64"),
        ("qemu", "arm64", "scripts/build-box arm64"),
    ],
)
def test_a_provider_without_a_box_says_what_works_unless_its_machine_exists(
    describe, tmp_path, provider, cpu, advice
):
    settings = {"DESCRIBE_CPU": cpu}
    if cpu != "x86_64":  # A box of this name is for x86-64.
        (tmp_path / f"leoctl-{provider}.box").touch()
    new = describe(provider, DESCRIBE_UP="new", **settings)
    assert new.returncode != 0
    assert advice in new.stderr and ("build-box" in new.stderr) == ("build-box" in advice)
    assert f"No distribution hosts a box for {provider}" in new.stderr and "LEOCTL_BOX_URL" in new.stderr
    assert box(describe(provider, DESCRIBE_UP="halted", **settings))[1] is None
