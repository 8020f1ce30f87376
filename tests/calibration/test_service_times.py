"""The distribution of service times: fitted, stored, and applied."""

import json

import numpy as np
import pytest
from pytest import approx

import leoctl
from mgmt_plane.calibration.applied import app_digests, read_calibration
from mgmt_plane.calibration.service_times import fit_service_times

ENTRIES = np.resize([1, 1, 2, 3, 4], 40)
TIMES = {"base_ms": 0.15, "per_entry_ms": 1e-05, "ratios": [0.5, 1.5], "error": 0.1, "overhead_error_ms": 0.3}


def test_the_fit_of_rounds_worked_by_hand():
    service_ms = np.outer([0.9, 1, 1.1], 0.2 + 0.05 * ENTRIES)
    times = fit_service_times(ENTRIES, service_ms, np.outer([1, 2, 3], np.ones(40)))
    assert (times.base_ms, times.per_entry_ms) == approx((0.2, 0.05))
    assert (min(times.ratios), np.mean(times.ratios), max(times.ratios)) == approx((0.9, 1, 1.1), abs=1e-4)
    # Student's t for two degrees of freedom is 4.303, and √(1 + 1/3) is 1.155.
    assert (times.error, times.overhead_error_ms) == approx((0.4968, 4.968), rel=1e-3)


def test_a_rare_slow_request_keeps_its_weight_and_a_lost_one_has_none():
    service_ms = np.ones((5, 40))
    service_ms[0, :2] = 200, np.nan
    times = fit_service_times(np.ones(40, int), service_ms, np.ones((5, 40)))
    assert (times.base_ms + times.per_entry_ms) * np.mean(times.ratios) == approx(2, rel=1e-3)
    service_ms[1] = np.nan
    with pytest.raises(leoctl.RunError, match="too few flows were answered"):
        fit_service_times(ENTRIES, service_ms, service_ms)


def test_the_uncertainty_covers_nineteen_other_runs_in_twenty():
    rng, inside = np.random.default_rng(0), 0
    for _ in range(400):
        rounds = rng.normal(1, 0.04, (10, 1)) * rng.gamma(25, 1 / 25, (10, 40))
        times = fit_service_times(np.ones(40, int), rounds[:9], rounds[:9])
        inside += abs(rounds[9].mean() / (times.base_ms + times.per_entry_ms) - 1) <= times.error
    assert inside / 400 == approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / 400))


@pytest.fixture
def stored(tmp_path):
    def store(**changes):
        app = tmp_path / "mine.py"
        conditions = {"service": "reference", "cpu_slowdown": 2, "apps": [str(app)], "routing": True}
        content = {
            "format_version": 1,
            "rho_ms": 0.1,
            "conditions": conditions | {"app_digests": app_digests([str(app)])},
            "emulation": {"service": "reference", "cpu_slowdown": 2, "service_times": TIMES},
        }
        (tmp_path / "calibration.json").write_text(json.dumps(content | changes))
        return read_calibration(tmp_path)

    (tmp_path / "mine.py").write_text("x = 1")
    return store


def test_it_applies_its_own_kind_of_service_and_a_run_keeps_that(stored, tmp_path):
    options = {"slots": 1, "solver": "mdpc", "calibration": stored().path, "out": tmp_path / "run"}
    emulation = leoctl.plan("teaching", **options).scenario.emulation
    assert (emulation.service, emulation.cpu_slowdown) == ("reference", 2)
    assert emulation.service_times.model_dump(mode="json") == TIMES
    assert leoctl.plan("teaching", **options, resume=True).finished_slots() == 1


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ("control.controllers=2", None),
        ("emulation.service=cpu", "with emulation.service = reference, and this run has cpu"),
        ("emulation.cpu_slowdown=3", "with emulation.cpu_slowdown = 2, and this run has 3"),
        ("control.apps=[]", "with the applications mine.py, and this run has none"),
        ("control.routing=false", "with control.routing = True, and this run has False"),
    ],
)
def test_an_emulation_that_differs_is_warned_and_a_plan_is_not(stored, tmp_path, change, said):
    applied, app = stored(), f"control.apps={json.dumps([str(tmp_path / 'mine.py')])}"
    scenario = leoctl.load_scenario("teaching", [*applied.overrides(), app, change])
    cautions = applied.cautions(scenario.control, scenario.emulation)
    assert [said in caution for caution in cautions] == [True] * (said is not None)
    assert applied.cautions(scenario.control) == []


def test_an_edited_application_another_job_and_another_python_are_noticed(stored, tmp_path):
    applied = stored(reference={"job_version": 99, "python": "3.7.1"})
    (tmp_path / "mine.py").write_text("x = 2")
    scenario = leoctl.load_scenario("teaching", applied.overrides())
    scenario = leoctl.load_scenario(scenario, {"control.apps": [tmp_path / "mine.py"]})
    said = "\n".join(applied.cautions(scenario.control, scenario.emulation))
    assert all(words in said for words in ("version = 99", "Python = 3.7,", "file has changed"))


@pytest.mark.parametrize(
    ("keys", "place"),
    [
        ({"service": "quick"}, "emulation.service"),
        ({"service_times": TIMES | {"ratios": []}}, "emulation.service_times.ratios"),
        ({"service_times": TIMES | {"base_ms": -1}}, "emulation.service_times.base_ms"),
    ],
)
def test_a_damaged_key_is_named(stored, keys, place):
    with pytest.raises(leoctl.InputError, match=f"calibration.json: {place}: "):
        stored(emulation=keys)
