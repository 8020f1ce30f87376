"""`leoctl report`."""

import json
import shutil
from statistics import mean

import pytest

from mgmt_plane.errors import InputError
from mgmt_plane.results.report import charts
from mgmt_plane.results.report.gather import gather
from tests.dashboard.sample import NAME, edit_slots
from tests.support.browser import visit
from tests.support.commands import json_lines, leoctl


def another(run, folder, factor=1, **head):
    """A copy with another head, and its objectives multiplied."""
    shutil.copytree(run, folder)
    (folder / "run.json").write_text(json.dumps(json.loads((run / "run.json").read_text()) | head))

    def scale(records):
        for record in records:
            record["costs"]["objective"] *= factor

    edit_slots(folder, scale)
    return folder


def test_a_comparison_is_one_file_that_shows_names_as_text(browser, planned, tmp_path, no_globe):
    for name, factor, seed, solver in [
        ("a", 1, 0, "anneal"),
        ("b", 3, 1, "anneal"),
        ("c", 5, 0, f"_{NAME}\x01"),
    ]:
        last = another(planned, tmp_path / "compare/runs" / name, factor, seed=seed, solver=solver)
    edit_slots(last, lambda records: records[0].update(warnings=["<script>alert(1)</script>"]))
    done = leoctl("report", tmp_path / "compare", "--out", tmp_path / "report.html", env=no_globe)
    assert not done.stderr and str(tmp_path) not in (tmp_path / "report.html").read_text()
    objective = mean(slot["costs"]["objective"] for slot in json_lines(planned / "slots.jsonl"))
    with visit(browser, (tmp_path / "report.html").as_uri(), offline=True) as page:
        assert page.inner_text("h1") == NAME
        assert "in 1 of 40 slots, <script>alert(1)</script>" in page.inner_text(".warnings")
        widths = page.evaluate("[...document.images].map((image) => image.naturalWidth)")
        assert len(widths) == 5 and all(widths)  # Two maps, two time series and the CDFs.
        rows = [row.split("\t") for row in page.locator("table").first.locator("tbody tr").all_inner_texts()]
        assert [row[1:3] for row in rows] == [["2", "80"], ["1", "40"]]
        shown = [float(row[3].replace(",", "")) for row in rows]
        assert shown == pytest.approx([2 * objective, 5 * objective], rel=1e-3)


def test_the_charts_draw_the_recorded_numbers(planned, tmp_path):
    objectives = [slot["costs"]["objective"] for slot in json_lines(planned / "slots.jsonl")]
    variants = gather([planned, another(planned, tmp_path / "b", 3, seed=1)]).variants
    (over_time,) = charts.costs_over_time(variants).axes[0].lines
    assert list(over_time.get_ydata()) == pytest.approx([2 * value for value in objectives])
    pooled = objectives + [3 * value for value in objectives]
    (cdf,) = charts.slot_cdfs(variants).axes[2].lines
    assert len(cdf.get_xydata()) == 81
    for value, share in cdf.get_xydata()[1:]:
        assert share == pytest.approx(sum(other <= value for other in pooled) / 80)


def test_runs_with_the_same_settings_and_seed_stay_apart(planned, copy):
    assert [one.label for one in gather([planned, copy, copy]).variants] == ["anneal (run)", "anneal (copy)"]


def test_lost_and_unrecorded_requests_are_left_out_and_bad_rows_refused(copy):
    rows = "slot,switch,controller,response_ms,queue_ms\n0,1,2,30.5,4\n0,1,,,\n40,1,2,99,9\n"
    (copy / "requests.csv").write_text(rows)
    assert gather([copy]).variants[0].requests_ms.tolist() == [[30.5, 4]]
    (copy / "requests.csv").write_text(rows + "1,1,2,fast,0\n")
    with pytest.raises(InputError, match=r"requests\.csv, line 5"):
        len(gather([copy]).variants[0].requests_ms)


def test_a_folder_without_runs_is_refused(tmp_path):
    with pytest.raises(InputError, match="holds none"):
        gather([tmp_path])
    with pytest.raises(InputError, match="no such folder"):
        gather([tmp_path / "typo"])


def test_a_file_is_not_overwritten_without_force(planned, tmp_path):
    (mine := tmp_path / "mine.html").write_text("mine")
    assert "--force" in leoctl("report", planned, "--out", mine, expect=2).stderr
    assert mine.read_text() == "mine"
