"""The decisions that a slot's search starts from."""

import numpy as np

from mgmt_plane.placement.anneal.search import Best
from mgmt_plane.placement.anneal.state import NONE
from mgmt_plane.placement.pieces import Pieces
from mgmt_plane.placement.problem import Problem
from mgmt_plane.placement.tables import Tables
from mgmt_plane.runtime.arrays import Floats

OF_EACH_KIND = 2
CENTRES, TIGHTENINGS = 48, 3  # Of the clusters that are tried


def first_decision(
    problem: Problem, pieces: Pieces, count: int, rng: np.random.Generator, liking: Floats | None = None
) -> Best:
    """The previous decision, mended until it is feasible.

    Controllers that it lacks go to the satellites with the greatest `liking`, or are drawn at random.
    """
    snapshot, previous = problem.snapshot, problem.previous
    sites = sorted(problem.pinned)
    if previous:
        load = np.bincount(previous.assignment, snapshot.requests, snapshot.candidates).tolist()
        staying = set(previous.controllers) - problem.pinned - problem.excluded
        sites = [*sites, *sorted(staying, key=lambda site: (-load[site], site))][:count]
    if len(sites) < count:
        free = np.array(sorted(set(problem.hosts).difference(sites)))
        order = rng.permutation(len(free)) if liking is None else np.argsort(-liking[free], kind="stable")
        sites += free[order[: count - len(sites)]].tolist()
    owner = snapshot.paths.delay_ms[sites].argmin(axis=0)[pieces.switch]
    if previous:
        domain_at = np.full(snapshot.candidates, NONE)
        domain_at[sites] = range(count)
        kept = domain_at[pieces.servers(previous)]
        owner = np.where(kept == NONE, owner, kept)
    return Best(np.array(sites, np.uint16), owner.astype(np.uint16), np.zeros(1))


def cold_likings(tables: Tables, count: int, rng: np.random.Generator) -> list[Floats]:
    """Placements of both kinds that many controllers settle into, and cannot reach one move at a time.

    They follow the demand, unless sync weighs so much that they all gather where satellites are dense.
    """
    delay_ms, satellites = tables.delay_ms, len(tables.site)
    demand = np.bincount(tables.switch, tables.requests, satellites)
    clusters = []
    for centre in rng.choice(satellites, min(CENTRES, satellites), replace=False):
        apart_ms = delay_ms[centre]
        for _ in range(TIGHTENINGS):
            sites = np.argsort(apart_ms, kind="stable")[:count]
            apart_ms = delay_ms[sites[::4]].mean(axis=0)
        cost = tables.sync_weight * delay_ms[np.ix_(sites, sites)].sum() + tables.pair[sites[0]].sum()
        clusters.append((cost, -apart_ms))
    clusters.sort(key=lambda cluster: cluster[0])
    # The greatest of these are a sample without replacement, in proportion to the demand.
    sampled = (demand + 1e-9 * (demand.mean() or 1)) / rng.exponential(size=(OF_EACH_KIND, satellites))
    return [*sampled, *(liking for _, liking in clusters[:OF_EACH_KIND])]
