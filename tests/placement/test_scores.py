"""The compiled and the incremental scores against the cost model that is written for clarity."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from mgmt_plane.placement.anneal.guide import make_guide
from mgmt_plane.placement.anneal.halves import search_halves
from mgmt_plane.placement.anneal.search import restart, search
from mgmt_plane.placement.anneal.start import first_decision
from mgmt_plane.placement.anneal.state import OBJECTIVE, empty_state
from mgmt_plane.placement.costs import evaluate, predict
from mgmt_plane.placement.ga.evolution import Rates, evolve, random_population
from mgmt_plane.placement.kernels import new_stream
from mgmt_plane.placement.pieces import cut_hot_switches
from mgmt_plane.placement.problem import Decision
from mgmt_plane.placement.queues import FLUID, STEADY, requests_ahead
from mgmt_plane.placement.tables import build_tables, to_decision
from tests.placement.instances import SHAPES, instance

SEEDS = st.integers(0, 2**32 - 1)
ANY_SHAPE = st.sampled_from([*SHAPES, (4, 5), (8, 9)])
CASES = pytest.mark.parametrize("case", ["usual", "no traffic", "K = 1", "K = N"])


def posed(seed, shape, case, sharing=False):
    satellites = shape[0] * shape[1]
    count = {"K = 1": 1, "K = N": satellites}.get(case, 1 + seed % min(satellites, 12))
    return instance(seed, shape, count, traffic=case != "no traffic", sharing=sharing)[1]


@CASES
@pytest.mark.parametrize("sharing", [False, True])
@given(SEEDS, ANY_SHAPE, st.sampled_from([search, search, search_halves]))
def test_incremental_scores_equal_full_ones(case, sharing, seed, shape, run):
    problem, rng = posed(seed, shape, case, sharing), np.random.default_rng(seed)
    pieces = cut_hot_switches(problem)
    tables = build_tables(problem, pieces=pieces)
    best = first_decision(problem, pieces, problem.control.controllers, rng)
    guide, state = make_guide(problem, tables, len(best.site), rng), empty_state(tables, len(best.site))
    restart(tables, state, best)
    for heat in (1e4, 100.0, 1.0, 0.0):  # When hot, nearly every change is kept.
        run(tables, state, guide, best, 40, 3, heat, 1.0)
        for held, objective in ((state, state.totals[OBJECTIVE]), (best, best.objective[0])):
            decision = pieces.decision(held.site.tolist(), held.site[held.owner].tolist())
            problem.check(decision)
            assert all((64 * share.fraction).is_integer() for share in decision.shares)
            assert objective == approx(evaluate(problem, decision).objective, rel=1e-8, abs=1e-6)


@CASES
@given(SEEDS, ANY_SHAPE)
def test_every_fitness_is_the_objective(case, seed, shape):
    problem, stream = posed(seed, shape, case), new_stream(np.random.default_rng(seed))
    first = random_population(stream, 6, problem.control.bounds[0], problem.snapshot.satellites)
    last, _ = evolve(build_tables(problem), first, Rates(2, 0.9, 0.3, 0.7, 0.5, 20, 5, 300, 1e-9), stream)
    objectives = [
        evaluate(problem, to_decision(*one)).objective for one in zip(last.sites, last.genes, strict=True)
    ]
    assert last.fitness == approx(objectives, rel=1e-9, abs=1e-9)


@given(st.floats(0, 1e5), st.floats(-1e5, 1e5))
def test_the_fluid_queue_is_the_mean_backlog_over_the_slot(backlog, surplus):
    by_steps = np.maximum(0, backlog + surplus * (np.arange(10_000) + 0.5) / 10_000).mean()
    found = requests_ahead(FLUID, np.array([backlog]), np.array([1e5 + surplus]), 1e5)
    assert found[0] == approx(by_steps, abs=1e-3)


@pytest.mark.parametrize(("utilisation", "tolerance"), [(0.3, 0.03), (0.8, 0.05), (1, 0.12), (1.3, 0.02)])
def test_the_steady_queue_is_the_mean_wait_of_random_arrivals(utilisation, tolerance):
    rng, served, waits = np.random.default_rng(0), 2000.0, []
    for _ in range(400):
        arrivals = np.sort(rng.random(rng.poisson(utilisation * served))) * served  # In service times.
        lag = arrivals - np.arange(len(arrivals))
        waits.append(np.maximum.accumulate(lag) - lag)  # Lindley's recursion, unrolled
    found = requests_ahead(STEADY, np.zeros(1), np.array([utilisation * served]), served)
    assert found[0] == approx(np.concatenate(waits).mean(), rel=tolerance)


def test_the_steady_queue_charges_service_and_md1_but_no_burst():
    _, problem = instance(0, (1, 1), 1)
    problem = replace(
        problem,
        snapshot=replace(problem.snapshot, requests=np.array([0.8 * 240_000])),
        control=problem.control.model_copy(update={"queue_model": "steady", "rho_ms": 5}),
        backlog=np.zeros(1),
    )
    found = predict(problem, Decision((0,), (0,)))
    assert found.queue_ms == approx(0.25 * 0.8 / (2 * (1 - 0.8)), rel=1e-3)
    assert found.response_ms == approx(found.queue_ms + 0.25 + 0.1)


@pytest.mark.parametrize(("model", "wait_ms"), [("paper", 0), ("fluid", 30_000 - 0.1)])
def test_only_the_fluid_queue_charges_an_overload_in_its_own_slot(model, wait_ms):
    # Twice the capacity: the backlog grows to a minute's work, so a request waits half a minute on average.
    _, problem = instance(0, (1, 1), 1)
    problem = replace(
        problem,
        snapshot=replace(problem.snapshot, requests=np.array([480_000.0])),
        control=problem.control.model_copy(update={"queue_model": model, "rho_ms": 0}),
        backlog=np.zeros(1),
    )
    assert predict(problem, Decision((0,), (0,))).queue_ms == approx(wait_ms)
