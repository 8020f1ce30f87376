"""How quickly `leoctl view` answers, in headless Chromium with software WebGL.

.venv/bin/python -m benchmarks.replay [RUN...]

Without a run it plans a day of paper-72 and 30 slots of starlink. Exits with 1 if a seek misses the target.
"""

import argparse
import random
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import Browser

from tests.support.browser import chromium, expect_painted, viewing, visit
from tests.support.commands import leoctl

TARGET_SEEK_MS = 500  # For 19 seeks in 20.
SEEKS = 25
SETTLE_MS = 5000  # For the globe's imagery, which is drawn once.

# From moving the slider until that slot is painted.
SEEK = """async (slot) => {
    const began = performance.now();
    slider.value = slot;
    slider.dispatchEvent(new Event("input"));
    while (scene.dataset.slot !== String(slot)) await new Promise(requestAnimationFrame);
    return performance.now() - began;
}"""
FRAMES_PER_S = """async () => {
    play.click();
    let frames = 0;
    const began = performance.now();
    for (; performance.now() - began < 4000; frames++) await new Promise(requestAnimationFrame);
    play.click();
    return (1000 * frames) / (performance.now() - began);
}"""
DATA_KB = """performance.getEntriesByType("resource").filter(({ name }) => name.includes("/v1/"))
    .reduce((sum, entry) => sum + entry.decodedBodySize / 1000, 0)"""


def measure(browser: Browser, run: Path) -> bool:
    began = time.monotonic()
    with viewing(run) as url:
        listening = time.monotonic()
        with visit(browser, url, 1440, 860) as page:
            page.wait_for_selector("#scene[data-slot='0']")
            first_s = time.monotonic() - listening
            expect_painted(page, 0)
            globe_s, first_kb = time.monotonic() - listening, page.evaluate(DATA_KB)
            page.wait_for_timeout(SETTLE_MS)
            slots = int(page.get_attribute("#slider", "max") or 0) + 1
            unseen = random.Random(0).sample(range(1, slots), min(SEEKS, slots - 1))
            median_ms, p95_ms = np.percentile([page.evaluate(SEEK, slot) for slot in unseen], [50, 95])
            slot_kb = (page.evaluate(DATA_KB) - first_kb) / len(unseen)
            page.evaluate(SEEK, 0)
            frames_per_s = page.evaluate(FRAMES_PER_S)
            about = page.inner_text("#about").partition(" · ")[0]
    print(
        f"{run.name}: {slots} slots of {about}\n"
        f"  server up in {listening - began:.1f} s\n"
        f"  first picture after {first_s:.1f} s, globe after {globe_s:.1f} s\n"
        f"  data: {first_kb:.0f} kB at first, {slot_kb:.0f} kB a slot\n"
        f"  seek: median {median_ms:.0f} ms, p95 {p95_ms:.0f} ms (target {TARGET_SEEK_MS})\n"
        f"  playing: {frames_per_s:.0f} frames/s"
    )
    return bool(p95_ms <= TARGET_SEEK_MS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="*", type=Path, metavar="RUN")
    runs = parser.parse_args().runs
    leoctl("fetch-globe")
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        for scenario, slots in [] if runs else [("paper-72", 1440), ("starlink", 30)]:
            runs.append(Path(folder, scenario))
            leoctl("plan", scenario, "--slots", slots, "--out", runs[-1])
        met = [measure(browser, run) for run in runs]
    sys.exit(0 if all(met) else 1)


if __name__ == "__main__":
    main()
