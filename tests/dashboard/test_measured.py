"""What the wire showed, beside the models, in the report, the dashboard and the comparison's table."""

import shutil
from pathlib import Path

import pytest
from playwright.sync_api import expect

from leoctl.experiments.aggregates import Result
from leoctl.experiments.measured import Comparison
from tests.dashboard.sample import edit_slots
from tests.support.browser import expect_painted, viewing, visit
from tests.support.commands import leoctl


@pytest.fixture
def run(tmp_path):
    """A real run's three slots, with figures that are easy to tell apart."""
    run = shutil.copytree(Path(__file__).parents[1] / "released/emulated", tmp_path / "run")

    def fill(records):
        for record in records:
            record["expected"] = {"response_ms": 123, "queue_ms": 4.5}
            setup_ms = dict.fromkeys(record["measured"]["response_ms"], 321)
            record["measured"] |= {"flow_setup_ms": setup_ms, "flows_sampled": 2, "flows_arrived": 2}
            record["measured"]["phases"] |= {"handover_ms": 50}
            record["reassignments"] = 1
        records[0]["measured"] |= {"lost": 3, "lost_by_cause": {"<b>cut</b>": 3}, "app_errors": 7}
        records[0]["measured"]["phases"] |= {"handover_ms": 9000}
        records[0]["measured"]["attempts"] = {"count": 4, "succeeded": False}

    edit_slots(run, fill)
    head = run / "run.json"
    head.write_text(head.read_text().replace('"links": "auto"', '"links": "auto", "requests": "flows"'))
    return run


def test_the_report(browser, run, tmp_path, no_globe):
    leoctl("report", run, "--out", tmp_path / "report.html", env=no_globe)
    with visit(browser, (tmp_path / "report.html").as_uri(), offline=True) as page:
        rows = [row.split("\t")[1:] for row in page.locator(".delays tbody tr").all_inner_texts()]
        assert [row[0] for row in rows] == ["measured", "expected", "predicted (fluid model)"]
        assert (rows[0][4], rows[1][1:3]) == ("321.0", ["123.0", "4.50"])
        assert "3 requests were lost (<b>cut</b>: 3)" in page.inner_text(".warnings")
        assert "raised 7 exceptions" in page.inner_text(".warnings")


def test_the_dashboard(browser, run, no_globe):
    with viewing(run, env=no_globe) as url, visit(browser, url, webgl=False) as page:
        expect_painted(page, 0, "flat")
        expect(page.locator("#expected_response_ms")).to_have_text("123")
        expect(page.locator("#measured_flow_setup_mean_ms")).to_have_text("321")
        expect(page.locator(".legend .predicted").first).to_contain_text("fluid model")
        expect(page.locator("#warnings")).to_contain_text("lost 3 requests (<b>cut</b>: 3)")
        expect(page.locator("#warnings")).to_contain_text("raised 7 exceptions")


def test_the_second_row_of_charts_that_a_target_adds_leaves_room_for_the_plots(browser, run, no_globe):
    head = run / "run.json"
    head.write_text(head.read_text().replace('"queue_model"', '"target_ms": 50, "queue_model"'))
    with viewing(run, env=no_globe) as url, visit(browser, url, 1440, 860, webgl=False) as page:
        expect_painted(page, 0, "flat")
        heights = [plot.bounding_box()["height"] for plot in page.locator("#delays .plot").all()]
        assert len(heights) == 6
        assert min(heights) >= 4 * 16  # Three labels of the axis, and those of the slots.


def test_the_comparison_leaves_out_a_push_that_failed(run):
    class Named(Result):
        label = "one"

    row = Comparison.read(Named(None, (run,), {}, 0)).row()
    assert (row["expected_response_ms"], row["expected_queue_ms"]) == pytest.approx((123, 4.5))
    assert (row["measured_handover_ms"], row["app_errors"]) == (50, 7)
