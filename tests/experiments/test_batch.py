"""Resuming, failing, and what may be overwritten."""

import shutil

import numpy as np
import pytest

from leoctl.experiments.batch import Batch
from leoctl.experiments.jobs import Job, plan_job
from leoctl.experiments.paper.claims import FALLS, RISES, differ, trend_verdict
from leoctl.experiments.runners import Local
from leoctl.experiments.variants import grid, split_list
from mgmt_plane.errors import InputError, RunError
from mgmt_plane.scenario.loading import SHIPPED, load_scenario
from tests.experiments.small import SETTINGS, results


def run(path, counts="1,2,3", force=False, resume=False, execute=plan_job):
    """The runs that had to be done."""
    batch = Batch(
        path, "sweep", grid("paper-72", SETTINGS, [f"control.controllers={counts}"], ["ga"], range(1))
    )
    batch.check_free(force, resume)
    with batch.open(force):
        return list(batch.run(batch.unfinished(), Local(1, execute)))


def test_only_unfinished_runs_are_done_again(tmp_path):
    cut, lost, _ = run(tmp_path)
    whole = results(tmp_path)
    text = (cut / "slots.jsonl").read_text()
    (cut / "slots.jsonl").write_text(text[: len(text) * 3 // 5])
    shutil.rmtree(lost)
    assert run(tmp_path) == [cut, lost]
    assert results(tmp_path) == whole
    assert run(tmp_path) == []


def test_another_experiment_needs_a_flag(tmp_path):
    first, *_ = run(tmp_path, "1,2")
    (first / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="holds another experiment"):
        run(tmp_path)
    assert len(run(tmp_path, resume=True)) == 1
    assert len(run(tmp_path, force=True)) == 3
    assert (first / "notes.txt").read_text() == "mine"


def test_a_folder_of_the_users_is_left_alone(tmp_path):
    (tmp_path / "summary.csv").write_text("mine")
    for path, flags, cause in (
        (tmp_path, {}, "is not empty"),
        (tmp_path, {"resume": True}, "holds no experiment"),
        (tmp_path / "summary.csv", {"force": True}, "is a file"),
    ):
        with pytest.raises(InputError, match=cause):
            run(path, **flags)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_failed_run_does_not_stop_the_others(tmp_path):
    def fragile(job, path):
        if job.scenario.control.controllers == 1:
            raise RunError("no luck")
        plan_job(job, path)

    with pytest.raises(RunError, match=r"(?s)1 of 3 runs failed.*no luck"):
        run(tmp_path, execute=fragile)
    assert len(run(tmp_path)) == 1


def test_a_run_is_not_reused_once_its_input_file_has_changed(tmp_path):
    users = shutil.copy(SHIPPED / "internet-users-2022.csv", tmp_path / "users.csv")

    def name():
        return grid("paper-72", [f"traffic.file={users}"], [], ["ga"], range(1))[0].jobs[0].name

    before = name()
    assert name() == before
    users.write_text(users.read_text().rstrip() + "1\n")
    assert name() != before


def test_a_run_is_not_reused_once_the_users_solver_has_changed(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    names = set()
    for source in ("class Solver: pass", "class Solver: pass", "class Solver: better = True"):
        (tmp_path / "edited.py").write_text(source)
        names.add(grid("paper-72", [], [], ["edited:Solver"], range(1))[0].jobs[0].name)
    assert len(names) == 2


def test_values_may_hold_commas():
    assert split_list('1, "a,b", [{slot = 1, sync = 2}], []') == [
        "1",
        '"a,b"',
        "[{slot = 1, sync = 2}]",
        "[]",
    ]


@pytest.mark.parametrize(
    ("axes", "cause"),
    [
        (["control.controllers"], "write section.key=value,value"),
        (["control.controllers=1,,2"], "write section.key=value,value"),
        (["weights.sync=1", "weights.sync=2"], "is given twice"),
        (["control.controllers=1,99"], "--vary: control.controllers: 99 controllers"),
        ([f"weights.{key}=" + ",".join(map(str, range(101))) for key in ("sync", "response")], "10,201 runs"),
    ],
)
def test_bad_axes_are_named(axes, cause):
    with pytest.raises(InputError, match=cause):
        grid("paper-72", [], axes, ["ga"], range(1))


@pytest.mark.parametrize(
    ("values", "direction", "verdict"),
    [
        ([1, 2, 3], RISES, "holds"),
        ([3, 4, 1], FALLS, "in part"),
        ([1, 2, 3], FALLS, "does not hold"),
        ([2, 2], RISES, "does not hold"),
    ],
)
def test_the_rule_for_trends(values, direction, verdict):
    assert trend_verdict(values, direction) == verdict


def test_a_difference_must_stand_out_from_the_noise():
    # Twelve stretches at ±1 have a standard error of 1/√11, so the line is at 0.603.
    noise, zero = np.repeat([1.0, -1] * 6, 10)[None], np.zeros((1, 120))
    assert differ(noise + 0.61, zero) and differ(zero, noise + 0.61)
    assert not differ(noise + 0.6, zero)


@pytest.mark.parametrize("app", ["mine.py", "mine"])
def test_a_module_beside_an_application_is_part_of_a_runs_name(tmp_path, monkeypatch, app):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "mine.py").write_text("import beside\n")
    scenario, names = load_scenario("teaching", [f'control.apps=["{app}"]']), []
    for file, text in [("beside.py", "A = 1"), ("unrelated.py", ""), ("beside.py", "A = 2")]:
        (tmp_path / file).write_text(text)
        names.append(Job(scenario, "mdpc", 0, "emulate").name)
    assert names[0] == names[1] != names[2]
