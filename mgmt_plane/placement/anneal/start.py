"""The decision that a slot's search starts from."""

import numpy as np

from mgmt_plane.placement.anneal.search import Best
from mgmt_plane.placement.anneal.state import NONE
from mgmt_plane.placement.problem import Problem


def first_decision(problem: Problem, count: int, rng: np.random.Generator) -> Best:
    """The previous decision, mended until it is feasible. Controllers that it lacks are drawn at random."""
    snapshot, previous = problem.snapshot, problem.previous
    sites = sorted(problem.pinned)
    if previous:
        load = np.bincount(previous.assignment, snapshot.requests, snapshot.satellites)
        staying = set(previous.controllers) - problem.pinned - problem.excluded
        sites = [*sites, *sorted(staying, key=lambda site: (-load[site], site))][:count]
    if len(sites) < count:
        free = sorted(set(range(snapshot.satellites)).difference(sites, problem.excluded))
        sites += rng.choice(free, count - len(sites), replace=False).tolist()
    owner = snapshot.paths.delay_ms[sites].argmin(axis=0)
    if previous:
        domain_at = np.full(snapshot.satellites, NONE)
        domain_at[sites] = range(count)
        kept = domain_at[list(previous.assignment)]
        owner = np.where(kept == NONE, owner, kept)
    return Best(np.array(sites, np.uint16), owner.astype(np.uint16), np.zeros(1))
