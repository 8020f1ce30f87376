import math
from dataclasses import replace

import numpy as np
import pytest

from mgmt_plane.calibration.fit import fit_delays, fit_rho
from mgmt_plane.calibration.record import describe
from mgmt_plane.errors import InputError
from tests.calibration.synthetic import noisy_samples


def warnings(samples, drain_ratio=None):
    return " | ".join(describe(fit_rho(samples), samples, {}, drain_ratio).warnings)


@pytest.mark.parametrize("rho_ms", [0.01, 0.09, 2.0])
@pytest.mark.parametrize("baseline_known", [True, False])
def test_a_known_rho_is_recovered(rho_ms, baseline_known):
    samples = noisy_samples(lambda m: rho_ms * m**2, baseline_known=baseline_known)
    fit = fit_rho(samples)
    assert fit.rho_ms == pytest.approx(rho_ms, rel=0.07)
    assert fit.r_squared > 0.97
    assert warnings(samples) == ""


def test_an_unknown_baseline_is_fitted():
    fit = fit_rho(noisy_samples(lambda m: 0.09 * m**2, noise=0, baseline_known=False))
    assert (fit.rho_ms, fit.offset_ms, fit.exponent) == pytest.approx((0.09, 3 / 2, 2))


def test_the_interval_holds_the_truth_about_19_times_in_20():
    intervals = [fit_rho(noisy_samples(lambda m: 0.09 * m**2, seed)).rho_ci_ms for seed in range(80)]
    assert 68 <= sum(low < 0.09 < high for low, high in intervals) < 80


@pytest.mark.parametrize("baseline_known", [True, False])
@pytest.mark.parametrize(
    ("wait_ms", "said"),
    [
        (lambda m: 2 * m, "grows as m^1.0"),
        (lambda m: 0.001 * m**4, "grows as m^4.0"),
        (lambda m: 30 - m, "wrong shape"),
        (lambda m: 5, "wrong shape"),
        (lambda m: 40 * (m > 10), "wrong shape"),
    ],
)
def test_another_shape_is_named(wait_ms, said, baseline_known):
    assert said in warnings(noisy_samples(wait_ms, noise=0.001, baseline_known=baseline_known))


def test_all_pairs_pinging_counts_as_quadratic():
    assert warnings(noisy_samples(lambda m: (m * (m - 1) - 1) / 8, noise=0.01)) == ""


def test_a_vague_result_says_so():
    assert "known only to" in warnings(noisy_samples(lambda m: 0.09 * m**2, noise=0.5, repeats=2))


def test_lost_pings_are_counted_and_left_out():
    samples = noisy_samples(lambda m: 0.09 * m**2)
    lost = [replace(one, rtt_ms=math.nan) for one in samples[:7]]
    assert fit_rho(samples + lost).rho_ms == fit_rho(samples).rho_ms
    assert "7 of 407 pings were lost" in warnings(samples + lost)


def test_a_slow_host_is_named():
    samples = noisy_samples(lambda m: 0.09 * m**2)
    assert "THE HOST WAS THE BOTTLENECK" in warnings(samples, 1.5)
    assert warnings(samples, 1.02) == ""


def test_two_sizes_are_too_few():
    with pytest.raises(InputError, match="3 or more domain sizes, not 2"):
        fit_rho([one for one in noisy_samples(lambda m: m) if one.switches < 10])


def test_the_delays_of_a_hop_survive_stalls_and_losses():
    hops = np.repeat(np.arange(5), 9)
    overhead_ms = np.array([1.0, 1.4, 1.9, 2.4, 2.9])[hops]
    overhead_ms[::9], overhead_ms[1::9] = 80, np.nan
    delays = fit_delays(hops, overhead_ms)
    assert (delays.processing_ms, delays.forwarding_ms, delays.transmission_ms) == pytest.approx(
        (0.2, 0.05, 1)
    )
