"""The shipped scenarios on netem, and netem against the relay: `scripts/vm-test -- tests/vm/full_size.py`.

The limits are those of the benchmarks `sites`, `moving-links` and `operator`. The runs are shorter than
theirs, and dilated or thinned for a slow guest. Service is paced where the guest cannot time real work.
"""

import time

import numpy as np
import pytest

import leoctl
from mgmt_plane.results.summary import summarise
from mgmt_plane.runtime.speed import can_time_work, slowness
from tests.support.daemon import emulation, totals

pytestmark = pytest.mark.emulation
BACK_ENDS = "netem", "relay"
DILATED = {"emulation.links": "netem", "emulation.time_dilation": 20}


def show(record):
    seen = record.measured
    print(
        f"slot {record.slot}: {seen.response_ms.mean:.2f} ms measured, {record.expected.response_ms:.2f} "
        f"expected, {seen.overhead_ms.mean:.3f} added; {seen.sent} sent, {seen.lost} lost, dropped "
        f"{seen.dropped}; dilation {seen.time_dilation}, earlier tries {seen.earlier_tries}"
    )


def test_the_demo_is_the_same_on_netem_and_on_the_relay(tmp_path):
    decisions, means_ms = [], []
    for links in BACK_ENDS:
        settings = {"emulation.links": links, "feedback.enabled": False}  # It would change the decisions.
        if slowness() > 1:  # "auto" would begin at 400. The relay needs more of the guest's one core.
            settings["emulation.time_dilation"] = {"netem": 170, "relay": 230}[links]
        if not can_time_work():
            settings["emulation.service"] = "paced"
        run = leoctl.emulate(
            "elastic-72", overrides=settings, slots=6, full_load=True, out=tmp_path / links, on_slot=show
        )
        records = list(run.slots())
        total = summarise(records).measured
        print(f"{links}: {total.response_ms:.2f} ms, queuing {total.queue_ms:.3f}, {total.sent} sent")
        assert (total.lost, total.duplicated) == (0, 0)
        assert not any(record.measured.spoiled for record in records)
        decisions.append([(record.assignment, record.shares) for record in records])
        means_ms.append(total.response_ms)
    assert decisions[0] == decisions[1]
    assert means_ms[0] == pytest.approx(means_ms[1], rel=0.03)


def test_a_paced_rho_is_the_same_on_netem_and_on_the_relay(tmp_path):
    rhos_ms = []
    for links in BACK_ENDS:
        settings = {"emulation.links": links}
        found = leoctl.calibrate(
            overrides=settings, paced=True, sizes=[4, 6, 8], repeats=3, out=tmp_path / links
        )
        print(f"{links}: rho {found.rho_ms:.4f} ms, {found.pings_lost} pings lost")
        assert found.pings_lost == 0
        rhos_ms.append(found.rho_ms)
    assert rhos_ms[0] == pytest.approx(rhos_ms[1], rel=0.1)


def test_pings_between_cities_follow_the_orbits_through_a_change_of_satellite(tmp_path):
    pairs = ("London", "Lagos"), ("New York", "São Paulo")
    listed = [{"tool": "ping", "source": a, "destination": b, "interval_seconds": 0.1} for a, b in pairs]
    settings = DILATED | {"measurements": listed, "emulation.window_seconds": 2}
    settings |= {"emulation.link_update_seconds": 0.25, "time.slot_seconds": 19.75}
    run = leoctl.emulate("cities", overrides=settings, slots=2, out=tmp_path)
    (first, second), table = run.slots(), run.measurement_columns()
    errors_ms = abs(table["rtt_ms"] - table["predicted_rtt_ms"])
    median_ms, p95_ms = np.nanpercentile(errors_ms[table["slot"] == 1], [50, 95])  # Slot 0 sets up the flows.
    print(
        f"cities: {len(table['lost'])} pings, {table['lost'].sum():.0f} lost, off by {median_ms:.2f} ms "
        f"in the median and {p95_ms:.2f} at p95; dropped {second.measured.dropped}"
    )
    assert second.uplink_changes and not table["lost"].any()
    assert all(one.measured.lost == one.measured.duplicated == 0 for one in (first, second))
    assert p95_ms <= 3  # The median's limit of 1 ms is nearly all taken by sending at the thinned rates.


def test_controllers_on_the_ground_answer_as_expected(tmp_path):
    settings = DILATED | {"control.only_on": "ground", "emulation.window_seconds": 1}
    seen = summarise(leoctl.emulate("sites-72", overrides=settings, slots=1, out=tmp_path).slots()).measured
    print(f"sites-72: {seen.response_ms} ms, where {seen.expected_response_ms} are expected")
    print(f"sites-72: {seen.lost} of {seen.sent} requests lost")
    assert seen.lost == seen.duplicated == 0
    assert seen.response_ms == pytest.approx(seen.expected_response_ms, rel=0.05)


def test_a_drain_under_load_loses_no_request(tmp_path):
    with emulation(tmp_path) as run:
        run.start(
            "--set=time.slot_seconds=600", "--set=emulation.links=netem", "--set=emulation.load_scale=0.002"
        )
        time.sleep(2)
        site = max(run.status()["domains"], key=lambda domain: domain["predicted_load_per_s"])["controller"]
        began = time.monotonic()
        run.act("drain", satellite=site)
        took_s, status = time.monotonic() - began, run.status()
        assert site not in status["controllers"]
        run.assert_switches_follow(status["assignment"])
        run.stop()
    total = totals(run.slots())
    print(f"drain: {took_s:.1f} s, {total}")
    assert total["answered"] == total["sent"] > 100 and total["duplicated"] == 0
