"""A sweep on a real Dask scheduler with two worker processes, one of which is killed during a run."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import pytest

from harness.commands import LEOCTL, leoctl
from mgmt_plane.errors import InputError
from mgmt_plane.experiments import runners
from mgmt_plane.experiments.variants import grid
from tests.experiments.small import FLAGS, results

# The default solver, held at its third slot for as long as the test wishes.
GATED = """
import os, pathlib, time
from mgmt_plane.placement.anneal.solver import AnnealingSolver

class Gated(AnnealingSolver):
    def solve(self, problem):
        here = pathlib.Path(__file__).parent
        while problem.snapshot.slot == 2 and not (here / "open").exists():
            (here / f"waiting-{os.getpid()}").touch()
            time.sleep(0.05)
        return super().solve(problem)
"""
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def running(command, folder):
    environment = os.environ | {"PYTHONPATH": str(folder), "TMPDIR": str(folder)}
    with subprocess.Popen(command, cwd=folder, env=environment) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(*paths):
    deadline = time.monotonic() + 150
    while not all(path.exists() for path in paths):
        assert time.monotonic() < deadline, paths
        time.sleep(0.05)


def test_a_sweep_survives_a_killed_worker(tmp_path):
    (tmp_path / "gated.py").write_text(GATED)
    sweep = [
        "sweep",
        *FLAGS,
        "--solver",
        "gated:Gated",
        "--vary",
        "control.controllers=1,2,3",
        "--seeds",
        "3",
    ]
    dask, contact = [sys.executable, "-m", "dask"], tmp_path / "scheduler.json"
    with ExitStack() as stack:
        scheduler = [*dask, "scheduler", *LOOPBACK, "--port", "0", "--scheduler-file", contact]
        worker = [*dask, "worker", *LOOPBACK, "--no-nanny", "--nthreads", "1", "--scheduler-file", contact]
        _, *workers = (
            stack.enter_context(running(command, tmp_path)) for command in (scheduler, worker, worker)
        )
        wait_for(contact)
        while not contact.read_text().endswith("}"):
            time.sleep(0.05)
        address = json.loads(contact.read_text())["address"]
        client = stack.enter_context(
            running([*LEOCTL, *sweep, "--scheduler", address, "--out", "far"], tmp_path)
        )
        wait_for(*(tmp_path / f"waiting-{process.pid}" for process in workers))
        workers[0].kill()
        workers[0].wait()
        (tmp_path / "open").touch()
        assert client.wait(150) == 0
    leoctl(*sweep, "--workers", 1, "--out", "near", cwd=tmp_path)
    assert len(results(tmp_path / "near")) == 9
    assert results(tmp_path / "far") == results(tmp_path / "near")
    assert (tmp_path / "far" / "series.csv").read_text() == (tmp_path / "near" / "series.csv").read_text()


@pytest.mark.parametrize(("scheme", "advice"), [("tcp", ""), ("tls", "tls.ca-file"), ("udp", "")])
def test_a_scheduler_that_is_not_there_is_named(tmp_path, monkeypatch, scheme, advice):
    monkeypatch.setattr(runners, "CONNECT_TIMEOUT_S", 0.2)
    jobs = {tmp_path: grid("paper-72", [], [], ["ga"], range(1))[0].jobs[0]}
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match=f"cannot reach a Dask scheduler.*{advice}"):
            list(runners.Cluster(f"{scheme}://127.0.0.1:{ours.getsockname()[1]}", print)(jobs))
