import json
import re

import pytest
from typer.testing import CliRunner

from leoctl.main import app
from mgmt_plane.errors import InputError
from tests.calibration.synthetic import ping_log
from tests.support.commands import json_lines


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def head(out):
    return json.loads((out / "run.json").read_text())


@pytest.fixture
def pings(tmp_path):
    (tmp_path / "pings.txt").write_text(ping_log(0.25))
    return tmp_path / "pings.txt"


@pytest.fixture
def calibration(tmp_path):
    found = {"rho_ms": 0.25, "transmission_ms": 2.1, "conditions": {"capacity_per_s": 2000}}
    (tmp_path / "calibration.json").write_text(json.dumps({"format_version": 1, **found}))
    return tmp_path / "calibration.json"


def test_saved_pings_become_a_calibration_that_plan_takes(tmp_path, pings):
    out = tmp_path / "fit"
    printed = json.loads(run("calibrate", "--from", pings, "--out", out, "--json").stdout)
    written = json.loads((out / "calibration.json").read_text())
    assert printed == written | {"out": str(out)}
    assert [written["rho_ms"], *written["rho_ci_ms"], written["r_squared"]] == pytest.approx([0.25] * 3 + [1])
    assert (out / "fit.png").read_bytes().startswith(b"\x89PNG")
    run("plan", "--slots", 1, "--calibration", out, "--out", tmp_path / "run")
    assert head(tmp_path / "run")["scenario"]["control"]["rho_ms"] == written["rho_ms"]


def test_nothing_is_overwritten_unasked(tmp_path, pings):
    (tmp_path / "samples.csv").write_text("mine")
    with pytest.raises(InputError, match="add `force=True`"):
        run("calibrate", "--from", pings, "--out", tmp_path)
    assert (tmp_path / "samples.csv").read_text() == "mine"
    run("calibrate", "--from", pings, "--out", tmp_path, "--force")
    with pytest.raises(InputError, match="is an input"):
        run("calibrate", "--from", tmp_path / "samples.csv", "--out", tmp_path, "--force")


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["--sizes", "4,8"], "three or more"),
        (["--sizes", "4,8,500"], "from 2 to 48"),
        (["--reference", "--paced"], "goes without `paced=True`"),
        (["--reference", "--from", "a"], "`paced=True` and `reference=True`"),
        (["--round-trips", "2"], "goes with `sources`"),
        (["--from", "a", "--round-trips", "nan"], "from 1 to 1000"),
        (["--from", "a", "b"], "goes without a scenario"),
        (["--from", "missing.txt"], "cannot read it"),
        (["--set", "control.capacity_per_s=1"], "would take 240 s"),
        (["--set", "emulation.time_dilation=fast"], 'from 1 to 1000, or "auto"'),
    ],
)
def test_bad_arguments_leave_nothing(tmp_path, arguments, said):
    with pytest.raises(InputError, match=said):
        run("calibrate", "--out", tmp_path / "fit", *arguments)
    assert not (tmp_path / "fit").exists()


def test_a_calibration_changes_the_costs_and_is_recorded(tmp_path, calibration):
    plan = ["plan", "--slots", 1, "--solver", "softleo", "--out"]
    run(*plan, tmp_path / "before")
    done = run(*plan, tmp_path / "after", "--calibration", calibration)
    before, after = (json_lines(tmp_path / name / "slots.jsonl")[0]["costs"] for name in ("before", "after"))
    # Every domain is a plane of nine.
    assert after["response_ms"] - before["response_ms"] == pytest.approx((0.25 - 0.09) * 81 + 2.1 - 0.1)
    assert head(tmp_path / "after")["calibration"]["applied"] == {"rho_ms": 0.25, "transmission_ms": 2.1}
    assert "measured at 2000 requests/s" in done.stderr


def test_set_has_the_last_word(tmp_path, calibration):
    run("plan", "--slots", 1, "--set", "control.rho_ms=1", "--calibration", calibration, "--out", tmp_path)
    assert head(tmp_path)["scenario"]["control"]["rho_ms"] == 1
    assert head(tmp_path)["calibration"]["applied"] == {"transmission_ms": 2.1}


def test_a_run_goes_on_only_with_its_own_calibration(tmp_path, calibration):
    plan = ["plan", "--calibration", calibration, "--out", tmp_path / "run"]
    run(*plan, "--slots", 1)
    assert run(*plan, "--slots", 1, "--resume").exit_code == 0
    calibration.write_text('{"format_version": 1, "rho_ms": 3}')
    with pytest.raises(InputError, match=r"rho_ms = 0\.25, not 3"):
        run(*plan, "--resume")


def test_a_measured_capacity_is_applied_with_rho(tmp_path):
    found = {
        "format_version": 1,
        "rho_ms": 0.05,
        "capacity_per_s": 9000,
        "conditions": {"capacity_per_s": 9000},
    }
    (tmp_path / "calibration.json").write_text(json.dumps(found))
    done = run("plan", "--slots", 1, "--calibration", tmp_path, "--out", tmp_path / "run")
    assert head(tmp_path / "run")["calibration"]["applied"] == {"rho_ms": 0.05, "capacity_per_s": 9000}
    assert "calibrate again" not in done.stderr


def test_a_report_repeats_the_warnings_of_its_runs_calibration(tmp_path):
    (tmp_path / "calibration.json").write_text(
        '{"format_version": 1, "rho_ms": 1, "warnings": ["3 were lost"]}'
    )
    run("plan", "teaching", "--slots", 1, "--calibration", tmp_path, "--out", tmp_path / "run")
    run("report", tmp_path / "run", "--out", tmp_path / "report.html")
    assert "calibration.json: 3 were lost" in (tmp_path / "report.html").read_text()


def test_a_sweep_and_its_report_warn_of_each_variant_that_the_calibration_does_not_fit(tmp_path):
    found = {"format_version": 1, "rho_ms": 1, "conditions": {"capacity_per_s": 2000}}
    (tmp_path / "calibration.json").write_text(json.dumps(found))
    varied = "--vary", "control.capacity_per_s=2000,3000", "--slots", 1, "--seeds", 1
    done = run("sweep", "teaching", *varied, "--calibration", tmp_path, "--out", tmp_path / "sweep")
    run("report", tmp_path / "sweep", "--out", tmp_path / "report.html")
    for text in done.stderr, (tmp_path / "report.html").read_text():
        assert re.findall(r"control\.capacity_per_s is (\d+)", " ".join(text.split())) == ["3000"]


def test_a_negative_rho_is_neither_offered_nor_applied(tmp_path):
    (tmp_path / "pings.csv").write_text("switches,rtt_ms\n4,30\n8,20\n12,10\n")
    printed = run("calibrate", "--from", tmp_path / "pings.csv", "--out", tmp_path / "fit").stdout
    assert "cannot be used" in printed and "--calibration" not in printed
    with pytest.raises(InputError, match="rho_ms: must be a number from 0"):
        run("plan", "--calibration", tmp_path / "fit", "--out", tmp_path / "run")
