"""The objective folded into tables, so that compiled solvers score a decision in one pass."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mgmt_plane.arrays import Floats, Ints, compiled
from mgmt_plane.placement.costs import migration_costs_ms
from mgmt_plane.placement.kernels import inner
from mgmt_plane.placement.problem import Decision, Problem
from mgmt_plane.placement.queues import PAPER, QUEUE_MODELS, STEADY, ahead

Genes = NDArray[np.uint16]  # For each switch, an index into the controller satellites.


class Tables(NamedTuple):
    """Costs are already weighted. Matrices are indexed [controller satellite, switch]."""

    pair: Floats  # (N, N): all that depends only on a switch and its controller
    site: Floats  # (N,): migration, and the cost of having a controller at all
    delay_ms: Floats  # (N, N)
    hops: NDArray[np.int16]  # (N, N)
    requests: Floats  # (N,)
    backlog: Floats  # (N,)
    sync_weight: float
    balance_weight: float
    request_weight: float  # per request and ms
    crowding: float  # times m² times load
    queue: int  # The paper's wait is part of `pair`. Any other depends on the load: see `wait_ms`.
    served: float  # requests per slot
    service_ms: float
    transmission_ms: float
    processing_ms: float
    forwarding_ms: float


def build_tables(problem: Problem, reassignment_discount: float = 0.0) -> Tables:
    snapshot, control, weights = problem.snapshot, problem.control, problem.weights
    total = float(snapshot.requests.sum())
    request_weight = weights.response / total if total else 0.0
    tables = Tables(
        pair=np.empty((snapshot.satellites, snapshot.satellites)),
        site=weights.migration * migration_costs_ms(problem) + control.controller_cost,
        delay_ms=np.ascontiguousarray(snapshot.paths.delay_ms, np.float64),
        hops=np.ascontiguousarray(snapshot.paths.hops, np.int16),
        requests=np.ascontiguousarray(snapshot.requests, np.float64),
        backlog=np.ascontiguousarray(problem.backlog, np.float64),
        sync_weight=float(weights.sync),
        balance_weight=float(weights.load_balance),
        request_weight=request_weight,
        crowding=0.0 if control.queue_model == "steady" else request_weight * control.rho_ms,
        queue=QUEUE_MODELS[control.queue_model],
        served=float(control.capacity_per_s * snapshot.duration_s),
        service_ms=1000 / control.capacity_per_s,
        transmission_ms=float(control.transmission_ms),
        processing_ms=float(control.processing_ms),
        forwarding_ms=float(control.forwarding_ms),
    )
    if problem.previous is None:
        _fill_pairs(tables, np.zeros(snapshot.satellites, np.int64), 0.0)
    else:
        move_weight = (1.0 - reassignment_discount) * weights.reassignment * control.reassignment_messages
        _fill_pairs(tables, np.array(problem.previous.assignment), move_weight)
    return tables


def to_decision(sites: Ints | Genes, genes: Ints | Genes) -> Decision:
    """`sites` are the controller satellites, and `genes` index them, one per switch."""
    return Decision(tuple(sorted(sites.tolist())), tuple(sites[genes].tolist()))


@compiled
def _fill_pairs(tables: Tables, previous: Ints, move_weight: float) -> None:
    fixed_ms = tables.transmission_ms + (tables.service_ms if tables.queue == STEADY else 0.0)
    # In place: array expressions would hold several N × N temporaries.
    for site in range(len(previous)):
        inherited_ms = tables.backlog[site] * tables.service_ms if tables.queue == PAPER else 0.0
        for switch in range(len(previous)):
            delay_ms, hops = tables.delay_ms[site, switch], tables.hops[site, switch]
            one_way_ms = delay_ms + hops * tables.processing_ms + max(hops - 1, 0) * tables.forwarding_ms
            response_ms = 2 * one_way_ms + fixed_ms
            tables.pair[site, switch] = (
                tables.request_weight * tables.requests[switch] * response_ms
                + wait_cost(tables, site, switch, inherited_ms)
                + (move_weight * delay_ms if previous[switch] != site else 0.0)
            )


@inner
def wait_ms(tables: Tables, site: int, load: float) -> float:
    """The work ahead of a request, where `pair` does not hold it already."""
    if tables.queue == PAPER:
        return 0.0
    return tables.service_ms * ahead(tables.queue, tables.backlog[site], load, tables.served)


@inner
def wait_cost(tables: Tables, site: int, switch: int, work_ms: float) -> float:
    """In the paper's formula, some of the work is done while the request is on its way."""
    if tables.queue == STEADY:
        return float(tables.request_weight * tables.requests[switch] * work_ms)
    relays = max(tables.hops[site, switch] - 1, 0)
    on_the_way_ms = tables.delay_ms[site, switch] + relays * (tables.processing_ms + tables.forwarding_ms)
    left_ms = max(0.0, work_ms - tables.transmission_ms - on_the_way_ms)
    return float(tables.request_weight * tables.requests[switch] * left_ms)


@inner
def score(tables: Tables, sites: Genes, genes: Genes, load: Floats, size: Floats) -> float:
    """The objective. `load` and `size` are scratch arrays of length K."""
    count = len(sites)
    for one in range(count):
        load[one] = size[one] = 0.0
    total = mean_load = variance = apart_ms = 0.0
    for switch in range(len(genes)):
        gene = genes[switch]
        load[gene] += tables.requests[switch]
        size[gene] += 1.0
        total += tables.pair[sites[gene], switch]
    for one in range(count):
        mean_load += load[one] / count
    for one in range(count):
        variance += (load[one] - mean_load) ** 2 / count
        total += tables.site[sites[one]] + tables.crowding * size[one] ** 2 * load[one]
        for other in range(one):
            apart_ms += tables.delay_ms[sites[one], sites[other]]
    if tables.queue != PAPER:
        for switch in range(len(genes)):
            site = sites[genes[switch]]
            total += wait_cost(tables, site, switch, wait_ms(tables, site, load[genes[switch]]))
    return total + tables.balance_weight * math.sqrt(variance) + 2 * tables.sync_weight * apart_ms
