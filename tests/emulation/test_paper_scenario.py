"""All 72 satellites."""

import csv
import json

import pytest

from tests.support.commands import json_lines, leoctl, sets
from tests.support.daemon import emulation, eventually, totals

pytestmark = pytest.mark.emulation


def test_every_request_is_answered_once_by_the_controller_that_was_decided(tmp_path):
    framework, slots, window_s = "ryu", 2, 6  # A switch updates its database every 5 s.
    # With moves free of cost, every slot has hand-overs.
    arguments = ["--slots", slots, *sets(weights={"migration": 0, "reassignment": 0})]
    leoctl("plan", *arguments, "--out", tmp_path / "plan")
    planned = json_lines(tmp_path / "plan" / "slots.jsonl")
    with emulation(tmp_path / "run") as run:
        run.start(*arguments, *sets(emulation={"window_seconds": window_s, "framework": framework}))
        for slot in planned:
            eventually(lambda slot=slot: run.status()["slot"] == slot["slot"], 60)
            run.assert_switches_follow(slot["assignment"])
        assert run.wait() == 0
        emulated = run.slots()
    assert json.loads((run.out / "run.json").read_text())["host"]["framework"] == framework
    assert [(slot["assignment"], slot["costs"]) for slot in emulated] == [
        (slot["assignment"], slot["costs"]) for slot in planned
    ]
    assert all(slot["reassignments"] and slot["measured"]["phases"]["handover_ms"] for slot in emulated[1:])
    counts = totals(emulated)
    expected = sum(sum(slot["requests"]) for slot in planned) * 0.025 * window_s / 60
    assert abs(counts["sent"] - expected) < 4 * expected**0.5
    assert (counts["lost"], counts["duplicated"]) == (0, 0)
    for seen, expected in ((slot["measured"], slot["expected"]) for slot in emulated):
        assert seen["flows_arrived"] == seen["flows_sampled"] == round(seen["sent"] / 100)
        assert seen["further_packet_ins"] > 0 and not seen["dropped"]
        assert seen["service_ms"]["p50"] == pytest.approx(10)
        # What the emulator adds is all that parts them.
        assert seen["response_ms"]["mean"] - seen["overhead_ms"]["mean"] == pytest.approx(
            expected["response_ms"], rel=0.1
        )
    rows = list(csv.DictReader((run.out / "requests.csv").read_text().splitlines()))
    assert len(rows) == counts["sent"]
    assert all(
        int(row["controller"]) == planned[int(row["slot"])]["assignment"][int(row["switch"])] for row in rows
    )
