"""Sites in the dashboard."""

from playwright.sync_api import expect

import leoctl
from tests.support.browser import expect_painted, viewing, visit


def test_a_site_has_its_name_its_own_capacity_and_the_paths_that_lead_to_it(tmp_path, browser):
    settings = {"sites": [{"kind": "geo", "longitude_deg": 10, "capacity_per_s": 20_000}]}
    settings |= {"control.on_satellites": False, "control.controllers": 1}
    run = leoctl.plan("teaching", overrides=settings, slots=1, out=tmp_path)
    percent = round(100 * sum(next(iter(run.slots())).requests) / 60 / 20_000)
    with viewing(run.path) as url, visit(browser, url, webgl=False) as page:
        expect_painted(page, 0, "flat")
        expect(page.locator("#domains")).to_contain_text(f"{percent} %")
        page.locator("#domains button").click()
        expect(page.locator("#satellite-name")).to_have_text("geostationary site at 10°")
        expect(page.locator("#facts")).to_contain_text("12 switches")
        page.fill("#satellite", "3")
        expect(page.locator("#facts")).to_contain_text("→ 12")
