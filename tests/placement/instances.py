"""Seeded placement problems, small enough to be solved by brute force."""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np

from mgmt_plane.network.snapshot import Constellation
from mgmt_plane.placement.problem import Decision, Problem, Share
from mgmt_plane.scenario import Scenario

SHAPES = [(1, 1), (1, 2), (2, 2), (1, 5), (2, 3), (1, 7), (2, 4), (3, 3)]


def scenario(planes=2, per_plane=3, controllers=2, **sections):
    shape = {"planes": planes, "per_plane": per_plane, "earth_blocks_links": False}
    control = {"controllers": controllers} | sections.pop("control", {})
    return Scenario.model_validate({"constellation": shape, "control": control, **sections})


@cache
def constellation(planes, per_plane):
    return Constellation(scenario(planes, per_plane, 1))


def random_decision(rng, satellites, count):
    sites = rng.choice(satellites, count, replace=False)
    return Decision(tuple(sorted(sites.tolist())), tuple(rng.choice(sites, satellites).tolist()))


def instance(seed, shape=None, controllers=None, traffic=True, constrained=True, sharing=False):
    """Real geometry, with random traffic, weights, queue model, history, pins and exclusions."""
    rng = np.random.default_rng(seed)
    planes, per_plane = shape or SHAPES[rng.integers(3, len(SHAPES))]
    satellites = planes * per_plane
    control = {
        "queue_model": str(rng.choice(["paper", "fluid", "steady"])),
        "rho_ms": float(rng.choice([0, 0.09, 1])),
        "controller_cost": float(rng.choice([0, 5])),
        "max_controllers": 3,
    }
    usual = {"load_balance": 0.001, "response": 1, "migration": 0.002, "reassignment": 0.002, "sync": 0.002}
    weights = {name: weight * 10 ** rng.uniform(-1, 1) for name, weight in usual.items()}
    weights["flow_setup"] = [0, 0.3, 3][seed % 5 % 3]
    control["share_switches"] = sharing
    if controllers is None:
        controllers = [2, 2, 3, 3, "auto"][rng.integers(5)]
    settings = scenario(planes, per_plane, controllers, control=control, weights=weights)
    requests = rng.exponential(80_000, satellites) * (rng.random(satellites) < 0.7) * traffic
    snapshot = replace(constellation(planes, per_plane).snapshot(int(rng.integers(1440))), requests=requests)
    previous = random_decision(rng, satellites, rng.integers(1, min(satellites, 4) + 1))
    if sharing:
        helpers = itertools.product(range(satellites), previous.controllers)
        shares = [Share(n, k, 0.2) for n, k in helpers if k != previous.assignment[n] and rng.random() < 0.4]
        previous = replace(previous, shares=tuple(shares))
    backlog = rng.exponential(500, satellites) * (rng.random(satellites) < 0.3)
    problem = Problem(
        snapshot, settings.control, settings.weights.at(0), previous if seed % 4 else None, backlog
    )
    if constrained and seed % 3 == 0:
        order, spare = rng.permutation(satellites).tolist(), satellites - settings.control.bounds[0]
        problem = replace(
            problem, pinned=frozenset(order[:1]), excluded=frozenset(order[1 : 1 + min(2, spare)])
        )
    return settings, problem
