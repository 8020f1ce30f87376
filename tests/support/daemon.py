"""Starts a real daemon, and looks at its network from outside."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import requests

from mgmt_plane.runtime.speed import allowed_s
from tests.support.commands import LEOCTL, json_lines, leoctl, sets

# Twelve satellites that see the whole Earth between them, so that every slot has traffic.
SMALL = sets(
    constellation={"planes": 3, "per_plane": 4, "earth_blocks_links": False},
    traffic={"half_angle_deg": 63},
    control={"controllers": 3, "capacity_per_s": 20_000},
    emulation={"load_scale": 0.01},
)


def eventually(condition, seconds=20):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"not within {seconds} s"
        time.sleep(0.05)
    return result


class Emulation:
    """`leoctl emulate` with a runtime folder of its own, so that it meets no other run."""

    def __init__(self, out):
        self.out = Path(out)
        self.runtime = Path(tempfile.mkdtemp(prefix="leoctl-", dir="/tmp"))
        self.env = os.environ | {"LEOCTL_RUNTIME_DIR": str(self.runtime)}
        self.process = None
        self.http = requests.Session()
        self.http.trust_env = False

    def start(self, *arguments):
        """Returns once the first decision is in force."""
        self.output = self.runtime / "output"
        with self.output.open("w") as output:
            command = [*LEOCTL, "emulate", "--out", self.out, "--listen", "127.0.0.1:0", *map(str, arguments)]
            self.process = subprocess.Popen(command, env=self.env, stdout=output, stderr=output)
        self.url = eventually(
            lambda: self._running() and re.search(r"Listening on (\S+)\n", self.printed()), 90
        )[1]
        eventually(lambda: self._running() and self.http.get(f"{self.url}/v1/health").ok, 180)
        return self

    def printed(self):
        return self.output.read_text()

    def stop(self, how=signal.SIGINT):
        self.process.send_signal(how)
        return self.wait()

    def wait(self, seconds=120):
        code = self.process.wait(seconds)
        assert "Traceback" not in self.printed(), self.printed()
        return code

    def leoctl(self, *arguments, **options):
        return leoctl(*arguments, env=self.env | {"LEOCTL_URL": getattr(self, "url", "")}, **options)

    def status(self):
        return self.http.get(f"{self.url}/v1/status").json()

    def act(self, action, expect=200, **body):
        response = self.http.post(f"{self.url}/v1/{action}", json=body)
        assert response.status_code == expect, response.text
        return response.json()

    def slots(self):
        return json_lines(self.out / "slots.jsonl")

    def actions(self):
        path = self.out / "actions.jsonl"
        return json_lines(path) if path.exists() else []

    def in_node(self, node, *command):
        return [*LEOCTL, "exec", node, *command]

    def processes(self):
        """Everything in the emulation's process namespace, and the process that made it."""
        folder = self.folder()
        outer = psutil.Process(json.loads((folder / "owner.json").read_text())["pid"])
        return [outer, *outer.children(recursive=True)]

    def named(self, start):
        """The processes whose name starts so. A retired controller may end while they are listed."""
        found = []
        for process in self.processes():
            with suppress(psutil.NoSuchProcess):
                found += [process] * process.name().startswith(start)
        return found

    def folder(self):
        (folder,) = self.runtime.glob("net-*")
        return folder

    def masters(self):
        """For each switch, the satellites that its own database lists as master."""
        found = []
        for switch in range(len(list(self.folder().glob("s*/db.sock")))):
            query = {
                "op": "select",
                "table": "Controller",
                "where": [["role", "==", "master"]],
                "columns": ["target"],
            }
            with socket.socket(socket.AF_UNIX) as database:
                database.connect(str(self.folder() / f"s{switch}/db.sock"))
                database.sendall(
                    json.dumps({"id": 0, "method": "transact", "params": ["Open_vSwitch", query]}).encode()
                )
                rows = json.loads(database.recv(65_536))["result"][0]["rows"]
            found.append([int.from_bytes(socket.inet_aton(row["target"].split(":")[1])[2:]) for row in rows])
        return found

    def assert_switches_follow(self, assignment):
        wanted = [[master] if master >= 0 else [] for master in assignment]
        # A database is refreshed every 5 s, and less often on a slow machine.
        deadline = time.monotonic() + allowed_s(12)
        while (found := self.masters()) != wanted and time.monotonic() < deadline:
            assert max(map(len, found)) <= 1, found
            time.sleep(0.2)
        assert found == wanted, found

    def close(self):
        if self.process is not None:
            self.process.kill()
            self.process.wait()
        if any(self.runtime.glob("net-*")):
            self.leoctl("clean")
        shutil.rmtree(self.runtime)

    def _running(self):
        assert self.process.poll() is None, self.printed()
        return True


@contextmanager
def emulation(out):
    running = Emulation(out)
    try:
        yield running
    finally:
        running.close()


def totals(slots):
    return {
        key: sum(slot["measured"][key] for slot in slots)
        for key in ("sent", "answered", "lost", "duplicated")
    }
