"""Runs every command in the README, with flags added that make it small."""

import json
import re
import shlex
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest
import requests

from tests.support.commands import LEOCTL
from tests.support.daemon import SMALL, emulation, eventually

CHECKOUT = Path(__file__).parent.parent
SHOWN = re.findall(r"^\$ (.*)", (CHECKOUT / "README.md").read_text(), re.MULTILINE)
PIP_INSTALL = "python3 -m venv .venv && .venv/bin/pip install ."  # The install test does this.
BRIEF = ["--slots", "1", "--set", "emulation.window_seconds=0.5"]
SMALLER = {
    "scripts/demo": [*SMALL, *BRIEF, "--out"],  # Into a folder of the test's.
    "scripts/test": [
        "--collect-only",
        "-q",
        "tests/test_readme.py",
    ],  # The real thing is what runs this test.
    "plan": ["--slots", "2"],
    "sweep": [*SMALL, *BRIEF, "--set", "ground.min_elevation_deg=0", "--set", "control.capacity_per_s=8000"],
    "calibrate": ["--sizes", "2,3,8", "--repeats", "1"],
    "emulate": [*SMALL, "--listen", "127.0.0.1:0"],
}


@pytest.mark.emulation
@pytest.mark.timeout(600)
def test_every_command_runs(tmp_path):
    printed = {}
    with emulation(tmp_path / "unused") as machine, ExitStack() as servers, requests.Session() as http:
        http.trust_env, env = False, machine.env
        for line in SHOWN:
            if line.startswith(PIP_INSTALL):
                continue
            program, *words = shlex.split(line.removeprefix("sudo "), comments=True)
            is_script = program.startswith("scripts/")
            name = program if is_script else words[0]
            assert is_script or program == ".venv/bin/leoctl"
            command = [*([CHECKOUT / program] if is_script else LEOCTL), *words, *SMALLER.get(name, [])]
            command += [tmp_path / ("mine" if "--app" in words else "demo")] * (name == "scripts/demo")
            if name not in ("view", "emulate"):
                done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
                assert done.returncode == 0, (line, done.stderr)
                printed[name] = done.stdout + done.stderr
                continue
            log = tmp_path / f"{name}.log"
            output = servers.enter_context(log.open("w"))
            server = servers.enter_context(
                subprocess.Popen(command, cwd=tmp_path, env=env, stdout=output, stderr=output)
            )
            servers.callback(server.terminate)
            url = eventually(lambda log=log: re.search(r"Listening on (\S+)\n", log.read_text()), 90)[1]
            eventually(lambda url=url, name=name: http.get(url + "/v1/health" * (name == "emulate")).ok, 90)
            env = env | {"LEOCTL_URL": url}
    assert "predicted" in (tmp_path / "demo" / "report.html").read_text()
    found = json.loads((tmp_path / "runs/rho/calibration.json").read_text())
    assert found["pings_sent"] == 2 + 6 + 56
    assert "capacity_per_s" in printed["calibrate"]
    assert found["emulation"]["service"] == "reference" and found["reference"]["job_version"] == 1
    assert found["emulation"]["service_times"]["base_ms"] > 0
    assert "test_every_command_runs" in printed["scripts/test"]
    assert (tmp_path / "mine/controller-logs").is_dir()
    assert "only_on=ground" in printed["sweep"] and list(tmp_path.glob("runs/sweep-*/measured.csv"))
    assert "In force" in printed["replace"]
    assert "In force" in printed["drain"]
