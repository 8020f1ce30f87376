"""The README's picture: the live dashboard of `elastic-72`, in headless Chromium.

sudo .venv/bin/python -m benchmarks.screenshot FILE
"""

import sys
import tempfile

from tests.support.browser import chromium, visit
from tests.support.commands import leoctl
from tests.support.daemon import emulation, eventually

SLOTS = 20
IMAGERY_MS = 8000  # Software WebGL is slow to draw the Earth.


def main():
    leoctl("fetch-globe")
    with tempfile.TemporaryDirectory() as out, emulation(out) as run:
        run.start("elastic-72", "--forever", "--set", "emulation.window_seconds=3")
        eventually(lambda: run.status()["slot"] >= SLOTS - 1, 600)
        # The browser competes with the emulation, so it comes last.
        with chromium() as browser, visit(browser, run.url, 1440, 1000, reduced_motion="reduce") as page:
            page.wait_for_selector("#scene[data-view='globe'][data-slot]")
            for _ in range(8):  # From the Pacific to land.
                page.press("#scene", "ArrowRight")
            page.wait_for_timeout(IMAGERY_MS)
            page.screenshot(path=sys.argv[1])


if __name__ == "__main__":
    main()
