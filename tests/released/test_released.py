"""What 0.1.0 wrote, offered and answered still works."""

import json
import shutil
from pathlib import Path

import pytest
import requests

import leoctl
from leoctl.experiments.jobs import Job
from tests.support import commands
from tests.support.browser import viewing
from tests.support.daemon import emulation

HERE = Path(__file__).parent
ANSWERS = json.loads((HERE / "answers.json").read_text())


def fields(value, path=""):
    """Every dotted path in a JSON value."""
    if isinstance(value, dict):
        return {path}.union(*(fields(item, f"{path}.{key}".lstrip(".")) for key, item in value.items()))
    return {path}.union(*(fields(item, path) for item in value)) if isinstance(value, list) else {path}


def check_route(url, route, request, fields_then):
    with requests.Session() as http:
        http.trust_env = False
        answer = http.request("POST" if request else "GET", url + route, json=request)
    assert answer.status_code == 200, (route, answer.text)
    now = set(answer.text.split()) if route == "/metrics" else fields(answer.json())
    assert set(fields_then.split()) - now == set(), route


@pytest.mark.parametrize("name", ["plan", "emulated"])
def test_a_run_opens_with_its_own_figures(name):
    run, lines = leoctl.open_run(HERE / name), commands.json_lines(HERE / name / "slots.jsonl")
    columns = run.slot_columns()
    assert list(columns["predicted_cost_objective"]) == [line["costs"]["objective"] for line in lines]
    if name == "emulated":
        assert list(columns["measured_sent"]) == [line["measured"]["sent"] for line in lines]
        assert len(run.request_columns()["slot"]) == columns["measured_sent"].sum()


def test_runs_are_reported_and_replayed(tmp_path):
    commands.leoctl("report", HERE / "plan", HERE / "emulated", "--out", tmp_path / "report.html")
    assert "Drain satellite 0" in (tmp_path / "report.html").read_text()
    with viewing(HERE / "emulated") as url:
        for answer in ANSWERS:
            if answer["route"].startswith("/v1/page/") and answer["route"] != "/v1/page/now":
                check_route(url, *answer.values())


def test_a_killed_plan_is_resumed(tmp_path):
    out = shutil.copytree(HERE / "killed-plan", tmp_path / "run")
    run = leoctl.plan("teaching", slots=5, out=out, resume=True)
    assert (out / "slots.jsonl").read_text().startswith((HERE / "killed-plan/slots.jsonl").read_text())
    unbroken = leoctl.open_run(HERE / "plan").slot_columns()["predicted_cost_objective"]
    assert run.slot_columns()["predicted_cost_objective"] == pytest.approx(unbroken, rel=0.01)


def test_the_first_command_line_resumes_a_run_whose_shipped_weights_have_changed(tmp_path):
    out = shutil.copytree(HERE / "killed-plan", tmp_path / "run")
    head = json.loads((out / "run.json").read_text())
    head["scenario"]["weights"]["sync"] = 0.5
    (out / "run.json").write_text(json.dumps(head))
    with pytest.raises(leoctl.InputError, match=r"weights\.sync = 0\.5, not 0\.1"):
        leoctl.plan("teaching", overrides=["weights.sync=0.1"], slots=5, out=out, resume=True)
    assert leoctl.plan("teaching", slots=5, out=out, resume=True).scenario.weights.sync == 0.5


def test_an_experiments_runs_keep_their_names():
    changes = ['events=[{slot=1,action="fail",link=[0,1]}]', "weights.schedule=[{slot=1,response=2}]"]
    scenario = leoctl.load_scenario("teaching", ["time.slots=2", *changes])
    assert Job(scenario, "mdpc", 0).name == "mdpc-00c516898a-seed0"
    later = leoctl.load_scenario(scenario, {"weights.flow_setup": 1})
    assert Job(later, "mdpc", 0).name != "mdpc-00c516898a-seed0"
    emulated = Job(leoctl.load_scenario("teaching", ["time.slots=2"]), "mdpc", 0, "emulate")
    assert emulated.name == "mdpc-a7f53ed2c3-seed0"  # As 0.2.0 called it.


def test_a_calibration_is_applied(tmp_path):
    run = leoctl.plan("teaching", slots=1, solver="mdpc", calibration=HERE / "calibration", out=tmp_path)
    stored = json.loads((HERE / "calibration/calibration.json").read_text())
    control = run.scenario.control
    assert (control.rho_ms, control.transmission_ms) == (stored["rho_ms"], stored["transmission_ms"])
    assert run.scenario.emulation == leoctl.load_scenario("teaching").emulation


@pytest.mark.emulation
def test_a_killed_emulation_is_resumed_and_answers_on_every_route(tmp_path):
    out = shutil.copytree(HERE / "killed-emulation", tmp_path / "run")
    with emulation(out) as machine, pytest.MonkeyPatch.context() as patch:
        patch.setenv("LEOCTL_RUNTIME_DIR", str(machine.runtime))
        first = {"overrides": ["emulation.window_seconds=0.5", "emulation.load_scale=0.01"], "slots": 3}
        with leoctl.Emulation("teaching", **first, out=out, resume=True, listen="127.0.0.1:0") as net:
            assert net.step().slot == 1
            for answer in ANSWERS:
                check_route(net.url, *answer.values())
            assert len(net.step().controllers) == 4
    assert (out / "slots.jsonl").read_text().startswith((HERE / "killed-emulation/slots.jsonl").read_text())
    slots, timed = net.results().slot_columns(), net.results().request_columns()
    assert [(timed["slot"] == slot).sum() for slot in range(3)] == list(slots["measured_answered"])
