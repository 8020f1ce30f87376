"""The decision that a slot's search starts from."""

import numpy as np

from mgmt_plane.placement.anneal.search import Best
from mgmt_plane.placement.anneal.state import NONE
from mgmt_plane.placement.problem import Problem


def first_decision(problem: Problem, rng: np.random.Generator) -> Best:
    """The previous decision, mended until it is feasible. Controllers that it lacks are drawn at random."""
    delay_ms, satellites = problem.snapshot.paths.delay_ms, problem.snapshot.satellites
    fewest, most = problem.control.bounds
    most = min(most, satellites - len(problem.excluded))
    previous = problem.previous.controllers if problem.previous else ()
    staying = [site for site in previous if site not in problem.pinned and site not in problem.excluded]
    sites = [*sorted(problem.pinned), *staying][:most]
    wanted = fewest if previous else (fewest + most) // 2
    if len(sites) < wanted:
        free = sorted(set(range(satellites)).difference(sites, problem.excluded))
        sites += rng.choice(free, wanted - len(sites), replace=False).tolist()
    owner = delay_ms[sites].argmin(axis=0)
    if problem.previous:
        domain_at = np.full(satellites, NONE)
        domain_at[sites] = range(len(sites))
        kept = domain_at[list(problem.previous.assignment)]
        owner = np.where(kept == NONE, owner, kept)
    site = np.array(sites + [NONE] * (most - len(sites)), np.uint16)
    return Best(site, owner.astype(np.uint16), np.zeros(1))
