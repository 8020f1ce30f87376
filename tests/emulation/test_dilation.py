import csv
import json
import subprocess
import sys
import time

import numpy as np
import pytest

from leoctl.request import RunRequest
from mgmt_plane.network.snapshot import Constellation
from mgmt_plane.results.reading import open_run
from tests.support.commands import sets
from tests.support.daemon import SMALL, emulation, totals

pytestmark = pytest.mark.emulation

# `leoctl emulate` on a machine that carries 500 requests/s at most, so that the trial is short.
SLOW_MACHINE = """
import emulation.dilation as dilation
from leoctl.main import main
search = dilation.highest_rate
dilation.highest_rate = lambda carries, needed: search(lambda rate: rate <= 500 and carries(rate), needed)
main()
"""


def test_auto_dilates_the_wire_reports_model_time_and_is_kept(tmp_path):
    settings = sets(emulation={"load_scale": 0.2, "time_dilation": "auto", "window_seconds": 0.2})
    arguments = ["emulate", *SMALL, *settings, "--slots", 1, "--solver", "mdpc", "--out", tmp_path]
    with emulation(tmp_path) as machine:
        command = [sys.executable, "-c", SLOW_MACHINE, *map(str, arguments)]
        subprocess.run(command, env=machine.env, check=True)
        head, slots = (tmp_path / "run.json").read_text(), machine.slots()
    run = open_run(tmp_path)
    dilation, trial = run.scenario.emulation.time_dilation, json.loads(head)["auto_dilation"]
    assert trial["peak_per_s"] == pytest.approx(0.2 * sum(slots[0]["requests"]) / 60)
    assert dilation > 1 and 0.7 < trial["peak_per_s"] / dilation / trial["carried_per_s"] < 1
    again = RunRequest.parse("emulate", None, [*SMALL, *settings][1::2], 1, None, None, tmp_path, False, True)
    assert again.scenario.emulation.time_dilation == dilation
    assert totals(slots)["lost"] == 0
    with (tmp_path / "requests.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert np.ptp([float(row["sent_at"]) for row in rows]) == pytest.approx(0.2 * dilation, rel=0.2)
    delay_ms = Constellation(run.scenario).snapshot(0).paths.delay_ms
    beyond_ms = [
        float(row["response_ms"]) - 2 * delay_ms[int(row["controller"]), int(row["switch"])] for row in rows
    ]
    assert 0 < np.median(beyond_ms) < 5
    # A connection that took a dilated round trip for a loss would hold requests back for a whole one.
    assert np.percentile(beyond_ms, 90) < 25


def test_switches_keep_connections_whose_round_trip_outlasts_their_default_probe(tmp_path):
    settings = sets(emulation={"load_scale": 0.001, "time_dilation": 60}, control={"controllers": 1})
    with emulation(tmp_path) as run:
        run.start(*SMALL, *settings, "--solver", "mdpc")
        (site,) = run.status()["controllers"]
        delay_ms = Constellation(open_run(tmp_path).scenario).snapshot(0).paths.delay_ms
        assert 2 * 60 * delay_ms[site].max() > 6000
        time.sleep(11)  # By default a switch probes after 5 s of silence, and waits 5 s for the answer.
        assert "inactivity probe" not in (run.folder() / "log").read_text()
