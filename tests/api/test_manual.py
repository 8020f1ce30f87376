"""Runs the manual's Python, and the examples. The install test runs examples/replacement.py."""

import json
import re
import runpy
import shutil
from pathlib import Path

import pytest

import leoctl

CHECKOUT = Path(__file__).parents[2]
NEEDS_ROOT = "# Needs root.\n"


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(CHECKOUT / "examples")


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", (CHECKOUT / "docs" / page).read_text(), re.S | re.M)


def run(code):
    names = {"__name__": "manual"}
    exec("\n".join(code), names)
    return names


def test_the_reference_names_all_that_is_offered():
    page = (CHECKOUT / "docs/python.md").read_text()
    methods = [name for kind in (leoctl.Emulation, leoctl.Client, leoctl.Experiment) for name in dir(kind)]
    offered = [name for name in (*dir(leoctl), *methods) if not name.startswith("_")]
    assert [name for name in offered if not re.search(rf"[`.]{name}\b", page)] == []


def test_the_reference_on_the_model():
    shutil.copytree(CHECKOUT / "tests/released/calibration", "runs/rho")
    names = run(block for block in blocks("python.md") if not block.startswith(NEEDS_ROOT))
    assert list(names["slots"].slot) == [0, 1, 2, 3]
    assert names["comparison"].columns()["objective"].argmin() == 2
    assert names["truncated"] and list(names["rivals"].columns()["label"]) == ["busiest", "anneal"]
    stored = json.loads(Path("runs/rho/calibration.json").read_text())
    assert names["calibrated"].scenario.control.rho_ms == pytest.approx(stored["rho_ms"], rel=1e-3)


@pytest.mark.emulation
def test_the_reference_on_the_wire(runtime, capsys):
    setup, *others = blocks("python.md")
    names = run([setup, "import pandas as pd", *(one for one in others if one.startswith(NEEDS_ROOT))])
    assert names["first"].controllers[0] not in names["second"].controllers
    assert len(names["requests"]) == names["first"].measured.sent + names["second"].measured.sent
    printed = capsys.readouterr().out
    assert (0, 1) in names["before"] and names["before"].keys() - names["after"].keys() == {(0, 1)}
    assert "3 received" in printed and "nw_dst=10.1.0.5" in printed


def test_the_tutorial_gives_the_answer_that_it_states(capsys):
    run(blocks("tutorial.md"))
    assert f"It prints `{capsys.readouterr().out.strip()}`" in (CHECKOUT / "docs/tutorial.md").read_text()
    assert Path("question.png").read_bytes().startswith(b"\x89PNG")


def test_the_experiment_example():
    table = runpy.run_path(CHECKOUT / "examples/experiment.py")["table"]
    assert list(table["solver"]) == ["Busiest", "anneal"] * 3
    assert (table["objective"][1::2] < table["objective"][::2]).all()


@pytest.mark.emulation
def test_the_calibration_example(runtime):
    names = runpy.run_path(CHECKOUT / "examples/calibration.py")
    assert names["found"].pings_sent == 2 * (4 * 3 + 6 * 5 + 8 * 7)
    assert names["run"].scenario.control.rho_ms == names["found"].rho_ms > 0
