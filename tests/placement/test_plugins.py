"""A user's own solver, by module:Class and by entry point."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from mgmt_plane.errors import InputError
from mgmt_plane.placement.solvers import make_solver, solver_names
from tests.placement.instances import instance
from tests.support.commands import json_lines

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_the_example_runs_from_its_own_folder(tmp_path):
    # -P keeps the current folder off the path, as it is for the installed command.
    command = [sys.executable, "-P", "-m", "leoctl", "plan", "--solver", "busiest:Busiest", "--slots", "2"]
    subprocess.run([*command, "--out", tmp_path], cwd=EXAMPLES, check=True, capture_output=True)
    first = json_lines(tmp_path / "slots.jsonl")[0]
    assert first["controllers"] == sorted(np.argsort(first["requests"])[-8:])


def test_an_installed_solver_is_found_by_its_name(tmp_path, monkeypatch):
    package = tmp_path / "mine-1.0.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Name: mine\nVersion: 1.0\n")
    (package / "entry_points.txt").write_text("[leoctl.solvers]\nbusiest = busiest:Busiest\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLES)
    settings, problem = instance(4, (2, 3), 1)
    assert "busiest" in solver_names()
    assert make_solver("busiest", settings, 0).solve(problem).controllers == (
        problem.snapshot.requests.argmax(),
    )


@pytest.mark.parametrize(
    ("name", "source", "cause"),
    [
        ("absent:Solver", "", "No module named 'absent'"),
        ("mine.py:Solver", "", "write module:Class"),
        ("empty:Solver", "", "empty.py has no Solver"),
        ("broken:Solver", "def (", "SyntaxError.*broken.py, line 1"),
        ("bare:Solver", "class Solver: pass", "cannot start it: TypeError"),
        ("idle:Solver", "def Solver(scenario, seed): return 3", "no method solve"),
    ],
)
def test_a_solver_that_cannot_be_loaded_says_why(name, source, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    if not name.startswith("absent"):
        (tmp_path / f"{name.partition(':')[0]}.py").write_text(source)
    with pytest.raises(InputError, match=cause):
        make_solver(name, instance(0)[0], 0)
