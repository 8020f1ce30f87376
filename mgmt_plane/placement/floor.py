"""What no decision can beat in a slot, and what it would take to avoid an overload."""

import math
from dataclasses import dataclass

import numpy as np

from mgmt_plane.placement.problem import UNASSIGNED, Decision, Problem


@dataclass(frozen=True)
class Floor:
    """The delays are means over the slot's requests, if every queue is empty at its start."""

    response_ms: float  # By the scenario's queue model
    wait_ms: float  # Behind an overload. The paper's queue model leaves this out of the response.
    controllers: int  # The fewest whose capacity covers the slot's requests
    needs_sharing: bool  # Sharing is off, and one switch sends more than a controller serves.


def slot_floor(problem: Problem, decision: Decision) -> Floor:
    """`decision` tells only which switches can be served at all."""
    snapshot, control = problem.snapshot, problem.control
    requests = snapshot.requests * (np.array(decision.assignment) != UNASSIGNED)
    total, most = float(requests.sum()), max(control.bounds[1], len(decision.controllers))
    if not total:
        return Floor(0.0, 0.0, 0, False)
    capacity_per_s = problem.capacity_range_per_s[1]
    capacity = capacity_per_s * snapshot.duration_s
    # A request waits for half its controller's surplus. That is least with even loads, and a switch that
    # cannot be shared brings a surplus of its own.
    surplus = max(0.0, total / most - capacity)
    if not control.share_switches:
        surplus = max(surplus, float(requests @ np.maximum(requests - capacity, 0)) / total)
    wait_ms = 1000 * surplus / 2 / capacity_per_s
    # All switches but the controllers' own are at least one link away.
    link_ms = np.full(snapshot.satellites, np.inf)
    np.minimum.at(link_ms, snapshot.links.ravel(), np.repeat(snapshot.link_delay_ms, 2))
    np.minimum.at(link_ms, snapshot.site_links.ends[:, 0], snapshot.site_links.delay_ms)
    away = np.sort(2 * requests * np.nan_to_num(link_ms + control.processing_ms, posinf=0))
    response_ms = float(away[:-most].sum()) / total + control.transmission_ms
    if control.queue_model == "steady":
        response_ms += wait_ms + 1000 / capacity_per_s
    elif control.queue_model == "fluid":  # Some of the wait passes on the way.
        response_ms = max(response_ms, wait_ms)
    needs_sharing = bool(requests.max() > capacity and not control.share_switches)
    return Floor(response_ms, wait_ms, math.ceil(total / capacity), needs_sharing)
