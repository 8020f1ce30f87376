"""The cost model, written for clarity. Every recorded cost comes from here, whichever solver decided."""

from dataclasses import dataclass

import numpy as np

from mgmt_plane.arrays import Floats, Ints
from mgmt_plane.placement.problem import UNASSIGNED, Decision, Problem
from mgmt_plane.placement.queues import QUEUE_MODELS, requests_ahead


@dataclass(frozen=True)
class Costs:
    load_balance: float
    response_ms: float
    migration_ms: float
    reassignment_ms: float
    sync_ms: float
    objective: float


@dataclass(frozen=True)
class Prediction:
    """The model's means over requests."""

    response_ms: float
    queue_ms: float


def evaluate(problem: Problem, decision: Decision) -> Costs:
    """Switches without a controller, and controllers that cannot reach each other, add nothing."""
    delay_ms, control, weights = problem.snapshot.paths.delay_ms, problem.control, problem.weights
    controllers, assignment = np.array(decision.controllers, dtype=np.int64), np.array(decision.assignment)
    load_balance = float(loads(problem, decision)[controllers].std()) if len(controllers) else 0.0
    response_ms = predict(problem, decision).response_ms
    migration_ms = float(migration_costs_ms(problem)[controllers].sum())
    reassignment_ms = 0.0
    if problem.previous is not None:
        moved = np.flatnonzero((assignment != problem.previous.assignment) & (assignment != UNASSIGNED))
        reassignment_ms = control.reassignment_messages * float(delay_ms[assignment[moved], moved].sum())
    apart_ms = delay_ms[np.ix_(controllers, controllers)]
    sync_ms = float(apart_ms[np.isfinite(apart_ms)].sum())
    objective = (
        weights.load_balance * load_balance
        + weights.response * response_ms
        + weights.migration * migration_ms
        + weights.reassignment * reassignment_ms
        + weights.sync * sync_ms
        + control.controller_cost * len(controllers)
    )
    return Costs(load_balance, response_ms, migration_ms, reassignment_ms, sync_ms, objective)


def predict(problem: Problem, decision: Decision) -> Prediction:
    snapshot, control = problem.snapshot, problem.control
    switches, masters = _served(decision)
    requests = snapshot.requests[switches]
    if not requests.any():
        return Prediction(0.0, 0.0)
    round_trip_ms, head_start_ms = transit_ms(problem, masters, switches)
    served = float(control.capacity_per_s * snapshot.duration_s)
    ahead = requests_ahead(
        QUEUE_MODELS[control.queue_model], problem.backlog, loads(problem, decision), served
    )
    queue_ms = 1000 * ahead[masters] / control.capacity_per_s
    if control.queue_model == "steady":
        round_trip_ms = round_trip_ms + 1000 / control.capacity_per_s
    else:
        queue_ms = control.rho_ms * np.bincount(masters)[masters] ** 2 + np.maximum(
            0, queue_ms - head_start_ms
        )
    return Prediction(
        response_ms=float(np.average(round_trip_ms + queue_ms, weights=requests)),
        queue_ms=float(np.average(queue_ms, weights=requests)),
    )


def _served(decision: Decision) -> tuple[Ints, Ints]:
    """The switches that have a controller, and their controllers."""
    assignment = np.array(decision.assignment)
    switches = np.flatnonzero(assignment != UNASSIGNED)
    return switches, assignment[switches]


def transit_ms(problem: Problem, controllers: Ints, switches: Ints) -> tuple[Floats, Floats]:
    """For pairs given by two index arrays that broadcast: the response without queuing, and the time for
    which the controller works off its backlog while the request is on its way."""
    control, paths = problem.control, problem.snapshot.paths
    delay_ms, hops = paths.delay_ms[controllers, switches], paths.hops[controllers, switches]
    relays = np.maximum(hops - 1, 0)
    one_way_ms = delay_ms + hops * control.processing_ms + relays * control.forwarding_ms
    head_start_ms = (
        control.transmission_ms + delay_ms + relays * (control.processing_ms + control.forwarding_ms)
    )
    return 2 * one_way_ms + control.transmission_ms, head_start_ms


def migration_costs_ms(problem: Problem) -> Floats:
    """What it costs to have a controller on each satellite, shape (N,): nothing where one already runs."""
    if problem.previous is None:
        return np.zeros(problem.snapshot.satellites)
    previous = list(problem.previous.controllers)
    nearest_ms = problem.snapshot.paths.delay_ms[previous].min(axis=0, initial=np.inf)
    # Cut off from every previous controller, a new one rebuilds its state where it is.
    costs_ms: Floats = np.nan_to_num(nearest_ms, posinf=0) + problem.control.state_transfer_ms
    costs_ms[previous] = 0
    return costs_ms


def loads(problem: Problem, decision: Decision) -> Floats:
    """The slot's requests by the satellite that serves them, shape (N,)."""
    snapshot = problem.snapshot
    switches, masters = _served(decision)
    return np.bincount(masters, snapshot.requests[switches], snapshot.satellites).astype(np.float64)


def next_backlog(problem: Problem, decision: Decision) -> Floats:
    served = problem.control.capacity_per_s * problem.snapshot.duration_s
    return np.maximum(0, problem.backlog + loads(problem, decision) - served)
