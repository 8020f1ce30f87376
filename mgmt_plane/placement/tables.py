"""The objective folded into tables, so that compiled solvers score a decision in one pass."""

import math
from typing import NamedTuple

import numpy as np

from mgmt_plane.arrays import Floats, Ints, compiled
from mgmt_plane.placement.costs import mean_backlog, migration_costs_ms, transit_ms
from mgmt_plane.placement.problem import Decision, Problem


class Tables(NamedTuple):
    """Costs are already weighted. Matrices are indexed [controller satellite, switch]."""

    pair: Floats  # (N, N): all that depends only on a switch and its controller
    site: Floats  # (N,): migration
    delay_ms: Floats  # (N, N)
    requests: Floats  # (N,)
    sync_weight: float
    balance_weight: float
    crowding: float  # times m² times load
    fluid: bool  # The rest is for the fluid queue, whose wait depends on the load.
    head_start_ms: Floats  # (N, N)
    backlog: Floats  # (N,)
    served: float  # requests per slot
    service_ms: float
    request_weight: float


def build_tables(problem: Problem) -> Tables:
    snapshot, control, weights = problem.snapshot, problem.control, problem.weights
    everyone = np.arange(snapshot.satellites)
    response_ms, head_start_ms = transit_ms(problem, everyone[:, None], everyone)
    service_ms = 1000 / control.capacity_per_s
    fluid = control.queue_model == "fluid"
    if not fluid:
        response_ms += np.maximum(0, service_ms * problem.backlog[:, None] - head_start_ms)
    total = float(snapshot.requests.sum())
    request_weight = weights.response / total if total else 0.0
    pair = request_weight * snapshot.requests * response_ms
    if problem.previous is not None:
        moves = everyone[:, None] != np.array(problem.previous.assignment)
        pair += weights.reassignment * control.reassignment_messages * snapshot.paths.delay_ms * moves
    return Tables(
        pair=pair,
        site=weights.migration * migration_costs_ms(problem),
        delay_ms=snapshot.paths.delay_ms,
        requests=snapshot.requests,
        sync_weight=float(weights.sync),
        balance_weight=float(weights.load_balance),
        crowding=request_weight * control.rho_ms,
        fluid=fluid,
        head_start_ms=head_start_ms,
        backlog=problem.backlog,
        served=float(control.capacity_per_s * snapshot.duration_s),
        service_ms=service_ms,
        request_weight=request_weight,
    )


def to_decision(sites: Ints, genes: Ints) -> Decision:
    """`sites` are the controller satellites, and `genes` index them, one per switch."""
    return Decision(tuple(sorted(sites.tolist())), tuple(sites[genes].tolist()))


@compiled
def score(tables: Tables, sites: Ints, genes: Ints, load: Floats, size: Floats) -> float:
    """The objective. `load` and `size` are scratch arrays of length K."""
    count = len(sites)
    load[:] = 0.0
    size[:] = 0.0
    total = 0.0
    for switch in range(len(genes)):
        gene = genes[switch]
        load[gene] += tables.requests[switch]
        size[gene] += 1.0
        total += tables.pair[sites[gene], switch]
    mean_load = load.sum() / count
    variance = apart_ms = 0.0
    for one in range(count):
        variance += (load[one] - mean_load) ** 2 / count
        total += tables.site[sites[one]] + tables.crowding * size[one] ** 2 * load[one]
        for other in range(one):
            apart_ms += tables.delay_ms[sites[one], sites[other]]
    if tables.fluid:
        for switch in range(len(genes)):
            site = sites[genes[switch]]
            waiting = mean_backlog(tables.backlog[site], load[genes[switch]] - tables.served)
            wait_ms = max(0.0, waiting * tables.service_ms - tables.head_start_ms[site, switch])
            total += tables.request_weight * tables.requests[switch] * wait_ms
    return total + tables.balance_weight * math.sqrt(variance) + 2 * tables.sync_weight * apart_ms
