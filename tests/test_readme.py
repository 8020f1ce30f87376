"""Runs every command in the README, with flags added that make it small. Also checks the docs' links."""

import json
import os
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
BRIEF = ["--slots", "1", "--set", "emulation.window_seconds=0.5"]
SMALLER = {
    "scripts/demo": [*SMALL, *BRIEF, "--out"],
    "scripts/test": [
        "--collect-only",
        "-q",
        "tests/test_readme.py",
    ],  # The real thing is what runs this test.
    "plan": ["--slots", "2"],
    "compare": [*SMALL, *BRIEF, "--set", "ga.generations=2"],
    "calibrate": ["--sizes", "2,3,8", "--repeats", "1"],
    "emulate": [*SMALL, "--listen", "127.0.0.1:0"],
}


@pytest.mark.emulation
@pytest.mark.timeout(600)
def test_every_command_runs(tmp_path):
    printed = {}
    with emulation(tmp_path / "unused") as machine, ExitStack() as servers, requests.Session() as http:
        http.trust_env, env = False, machine.env
        for line in (line for line in SHOWN if not line.endswith("# needs a VM")):
            program, *words = shlex.split(line.removeprefix("sudo "), comments=True)
            is_script = program.startswith("scripts/")
            name = program if is_script else words[0]
            assert is_script or program == ".venv/bin/leoctl"
            command = [*([CHECKOUT / program] if is_script else LEOCTL), *words, *SMALLER.get(name, [])]
            command += [tmp_path / "demo"] * (name == "scripts/demo")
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
    assert "Dry run" in printed["replace"]
    assert "In force" in printed["drain"]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_between_pages_lead_somewhere():
    broken = []
    for page in [CHECKOUT / "README.md", *CHECKOUT.glob("docs/*.md")]:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = Path(os.path.normpath(page.parent / path)) if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert not broken
