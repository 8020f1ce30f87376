"""The distribution of service times, and how far its mean may be off, from rounds of timed flows."""

import math

import numpy as np
from scipy import optimize, special

from mgmt_plane.errors import RunError
from mgmt_plane.runtime.arrays import Floats, Ints
from mgmt_plane.scenario.emulation import ServiceTimes

RATIOS = 40


def fit_service_times(entries: Ints, service_ms: Floats, overhead_ms: Floats) -> ServiceTimes:
    """`entries` has the shape (flows,), and the times (rounds, flows), with NaN for a lost one.

    Each round plays the same flows at another load or time, as another run will.
    """
    answered = np.isfinite(service_ms)
    if len(service_ms) < 2 or not answered.any(axis=1).all():
        raise RunError("too few flows were answered to time their service")
    design = np.column_stack([np.ones(len(entries)), entries])
    base_ms, per_entry_ms = optimize.nnls(design[answered.nonzero()[1]], service_ms[answered])[0]
    ratios = service_ms / (base_ms + per_entry_ms * entries)
    # Means of equal parts, not quantiles, so that a rare slow request keeps its weight.
    parts = np.repeat(np.sort(ratios[answered]), RATIOS).reshape(RATIOS, -1).mean(axis=1)
    return ServiceTimes(
        base_ms=round(base_ms, 6),
        per_entry_ms=round(per_entry_ms, 6),
        ratios=tuple(parts.round(4).tolist()),
        error=round(_reach(np.nanmean(ratios, axis=1)), 4),
        overhead_error_ms=round(_reach(np.nanmean(overhead_ms, axis=1)), 4),
    )


def _reach(means: Floats) -> float:
    """Half the 95 % prediction interval for one more."""
    return float(special.stdtrit(len(means) - 1, 0.975) * means.std(ddof=1) * math.sqrt(1 + 1 / len(means)))
