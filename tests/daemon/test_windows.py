"""Automatic windows: their length, intervals and dilation, and the overloads that they must not hide."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from controllers.timing.matched import MatchedProcessor
from leoctl.request import RunRequest
from mgmt_plane.daemon.arrivals import draw_load, rates_per_s
from mgmt_plane.daemon.windows import Windows
from mgmt_plane.errors import InputError
from mgmt_plane.formats.delays import about, in_ms, with_interval
from mgmt_plane.planning.planner import Planner
from mgmt_plane.results.intervals import response_interval, wait_interval
from mgmt_plane.results.records import Measured, Spread
from mgmt_plane.results.window import Window
from mgmt_plane.scenario import load_scenario
from tests.daemon.test_verdicts import play

FULL = ["emulation.load_scale=1", "emulation.window_seconds=auto", "emulation.time_dilation=auto"]
# The simulated testbed plays every message, so these keep the windows to about a thousand requests.
QUICK = [
    "time.slot_seconds=60",
    "emulation.window_seconds=auto",
    "control.controllers=1",
    "emulation.load_scale=0.05",
]


def waits(arrived, services):
    """Lindley's recursion, step by step."""
    found, free = [], 0.0
    for at, service in zip(arrived.tolist(), services.tolist(), strict=True):
        found.append(max(0.0, free - at))
        free = at + found[-1] + service
    return np.array(found)


@pytest.mark.parametrize("busy", [0.5, 0.85])
def test_intervals_hold_the_true_means_where_independent_ones_would_not(busy):
    rng, held = np.random.default_rng(1), np.zeros(3)
    true_ms = busy / (2 * (1 - busy))  # M/D/1, with services of 1 ms.
    for _ in range(200):
        waits_ms = waits(np.cumsum(rng.exponential(1 / busy, 4500)), np.ones(4500))[500:]
        paths_ms = rng.uniform(0, 20, len(waits_ms))
        low, high = wait_interval(waits_ms)
        shortest, longest = response_interval(paths_ms + waits_ms + 1, paths_ms)
        naive = abs(waits_ms.mean() - true_ms) <= 1.96 * waits_ms.std() / np.sqrt(len(waits_ms))
        held += low <= true_ms <= high, shortest <= 11 + true_ms <= longest, naive
    # Of 200 intervals that each hold with 95 %, fewer than 179 hold once in 2,000 times.
    assert held[0] >= 179 and held[1] >= 179 and held[2] < 150


@pytest.fixture(scope="module")
def first_slot():
    planner = Planner(load_scenario("elastic-72", FULL), "anneal", 0)
    snapshot = planner.constellation.snapshot(0)
    return (
        planner.scenario,
        planner.propose(planner.first()),
        snapshot,
        rates_per_s(planner.scenario, snapshot),
    )


def test_a_planned_window_gives_the_mean_response_to_three_per_cent_and_no_better_than_two(first_slot):
    scenario, proposal, snapshot, offered_per_s = first_slot
    window = replace(Windows(scenario, Window.stated_in(scenario)).first(proposal, offered_per_s), dilation=1)
    masters, means = np.array(proposal.decision.assignment), []
    for seed in range(150):
        load = draw_load(scenario, window, snapshot, seed, 0)
        sites = masters[load.switches]
        one_way_s = snapshot.paths.delay_ms[sites, load.switches] / 1000
        arrived_s, queue_s = load.times_s + one_way_s, np.zeros(len(sites))
        for site in set(sites.tolist()):
            mine = np.flatnonzero(sites == site)
            mine = mine[np.argsort(arrived_s[mine])]
            queue_s[mine] = waits(arrived_s[mine], np.full(len(mine), 1 / 4000))
        counted = window.counts(arrived_s)
        means.append([(2 * one_way_s + queue_s)[counted].mean(), queue_s[counted].mean()])
    response_s, queue_s = np.array(means).T
    assert 0.02 < 1.96 * response_s.std() / response_s.mean() < 0.03 * 1.12  # 150 runs know a spread to 12 %.
    busy = np.bincount(masters, offered_per_s) / 4000
    steady_s = np.average(busy / (2 * (1 - busy)) / 4000, weights=busy)
    assert queue_s.mean() == approx(steady_s, abs=3 * queue_s.std() / np.sqrt(150))  # The start is left out.


def test_windows_of_any_length_and_dilation_begin_with_the_same_arrivals(first_slot):
    scenario, _, snapshot, _ = first_slot
    short, long = (
        draw_load(scenario, Window(seconds, dilation, 1, 0.05), snapshot, 3, 0)
        for seconds, dilation in ((0.2, 10), (0.5, 40))
    )
    count = len(short.switches)
    assert count == approx(0.4 * len(long.switches), rel=0.1) and short.times_s * 4 == approx(
        long.times_s[:count]
    )
    for name in ("switches", "destinations"):
        assert np.array_equal(getattr(short, name), getattr(long, name)[:count])
    assert set(short.sampled) == {number for number in long.sampled if number < count}


@pytest.mark.parametrize("cause", ["host_delay", "daemon_paused"])
def test_the_dilation_settles_where_a_machine_adds_under_one_per_cent(first_slot, cause):
    """The machine is an M/M/1 queue that carries 100, 400 or 2,000 requests a second."""
    scenario, proposal, _, offered_per_s = first_slot
    rate_per_s = offered_per_s.sum()
    for most_per_s in (100, 400, 2000):
        windows, played = Windows(scenario, Window.stated_in(scenario)), []
        window = windows.first(proposal, offered_per_s)
        for _ in range(20):
            busy = rate_per_s / window.dilation / most_per_s
            added_ms = 0.5 / (1 - busy) / window.dilation if busy < 1 else 500 * (busy - 1) * window.seconds
            spreads = Spread(*[33 + added_ms] * 5), None, Spread(*[added_ms] * 5)
            spoiled = cause if added_ms > 0.33 else None
            seen = Measured(99, 99, 0, 0, *spreads, window.seconds, response_ci_ms=(33, 34), spoiled=spoiled)
            played.append((bool(spoiled), busy))
            window = windows.again(window, seen, rate_per_s) or windows.first(proposal, offered_per_s)
        assert sum(spoiled for spoiled, _ in played) <= 4
        assert not played[-1][0] and played[-1][1] > 0.6


def test_an_automatic_window_is_recorded_with_its_interval_and_without_its_start():
    (record,), summary = play(lambda made: None, *QUICK, "control.capacity_per_s=20000", slots=1)
    seen = record.measured
    low, high = seen.response_ci_ms
    assert 400 < seen.counted < seen.answered == seen.sent and seen.seconds < 60
    assert low < seen.response_ms.mean < high <= 1.03 * seen.response_ms.mean
    assert summary.measured.response_ci_ms == approx(seen.response_ci_ms)
    assert (seen.overloaded, seen.whole_slot_response_ms, record.warnings) == ((), None, ())


def test_a_window_that_turns_out_too_short_is_played_again_for_longer(monkeypatch):
    usual = Windows.first
    monkeypatch.setattr(Windows, "first", lambda *given: replace(usual(*given), seconds=0.5))
    (record,), _ = play(lambda made: None, *QUICK, "control.capacity_per_s=20000", slots=1)
    seen = record.measured
    assert (
        seen.earlier_tries[0].cause == "too_short" and seen.response_ci_ms[1] <= 1.03 * seen.response_ms.mean
    )


@pytest.mark.parametrize("window", ["auto", "3"])
def test_an_overload_makes_the_mean_a_lower_bound_beside_what_the_whole_slot_gives(window):
    overload = *QUICK, "emulation.load_scale=0.004", "control.capacity_per_s=8000"
    target = "control.controllers=auto", "control.max_controllers=1", "control.target_ms=8000"
    (part,), summary = play(
        lambda made: None, *overload, *target, f"emulation.window_seconds={window}", slots=1
    )
    (whole,), _ = play(lambda made: None, *overload, "emulation.window_seconds=60", slots=1)
    seen, true_ms = part.measured, whole.measured.response_ms.mean
    assert seen.overloaded == whole.measured.overloaded == part.controllers
    assert seen.response_ms.mean < 8000 < true_ms and part.missed_target
    assert seen.whole_slot_response_ms == approx(true_ms, rel=0.15)
    assert summary.measured.whole_slot_response_ms == approx(seen.whole_slot_response_ms)
    assert (whole.measured.whole_slot_response_ms, seen.response_ci_ms) == (None, None)
    assert any("lower bounds" in warning for warning in part.warnings)


def test_a_thinned_run_says_what_the_full_load_would_give():
    settings = *QUICK, "control.capacity_per_s=16000", "emulation.window_seconds=auto"
    _, thinned = play(lambda made: None, *settings, "emulation.load_scale=0.01", slots=1)
    _, full = play(lambda made: None, *settings, "emulation.load_scale=1", slots=1)
    thinned, full = thinned.measured, full.measured
    assert thinned.response_ms > 1.1 * full.response_ms
    assert thinned.full_load_response_ms == approx(full.response_ms, rel=0.06)  # Each is known to 3 %.
    assert any("100 times" in note for note in thinned.notes(1, 0.01)) and not list(full.notes(1, 1))


def test_a_stopped_automatic_window_is_not_recorded():
    def stop(made):
        made.at(0.5)
        made.stop()

    assert play(stop, *QUICK, "control.capacity_per_s=20000", slots=2)[0] == []


@pytest.mark.parametrize("own_s", [0.00005, 0.002], ids=["quick machine", "slow machine"])
def test_a_matched_processor_has_the_capacity_keeps_the_spread_and_adds_the_application(own_s):
    processor, services_s = MatchedProcessor(), []
    processor.service_s, processor.applications_s = 0.25, own_s / 2
    for work_s in own_s * np.random.default_rng(0).choice([0.5, 1.5], 5000) + own_s / 2:
        services_s.append(work_s * processor.work_factor(work_s))
    assert (np.mean(services_s), np.std(services_s)) == approx((0.375, 0.125), rel=0.03)


@pytest.mark.parametrize(
    ("stated", "given", "expected"),
    [
        ("", [], (1, "auto", "auto", "reference")),
        ('service = "cpu"\nload_scale = 0.1', [], (1, "auto", "auto", "cpu")),
        ("", ["emulation.service=paced", "emulation.window_seconds=2"], (1, "auto", 2, "paced")),
    ],
)
def test_full_load_sets_four_keys_and_gives_way_to_the_user(tmp_path, stated, given, expected):
    (file := tmp_path / "mine.toml").write_text(f"[emulation]\n{stated}\n")
    settings = RunRequest.parse(
        "emulate", file, given, 1, None, None, tmp_path / "out", False, False, full_load=True
    ).scenario.emulation
    assert (
        settings.load_scale,
        settings.time_dilation,
        settings.window_seconds,
        settings.service,
    ) == expected


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["emulation.window_seconds=soon"], 'emulation.window_seconds.*above 0, or "auto"'),
        (["emulation.cpu_slowdown=0.5"], 'emulation.cpu_slowdown.*from 1 to 10000, or "auto"'),
        (["emulation.cpu_slowdown=auto", "emulation.requests=echo"], "goes by our own routing"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        load_scenario("elastic-72", settings)


def test_waits_under_a_millisecond_have_two_significant_digits():
    assert list(map(in_ms, [0.304, 0.0456, 0.996, 0, 1234.56, None])) == [
        "0.30",
        "0.046",
        "1.0",
        "0.0",
        "1,234.6",
        "-",
    ]
    assert (with_interval(0.1274, 0.00912), about(1974.2)) == ("0.1274 ± 0.0091", "about 2,000")
