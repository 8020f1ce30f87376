"""The genetic algorithm's operators against worked examples and their stated probabilities."""

import numba
import numpy as np
import pytest
from pytest import approx

from mgmt_plane.placement.costs import evaluate
from mgmt_plane.placement.ga import operators
from mgmt_plane.placement.ga.evolution import Population, Rates, breed, random_population
from mgmt_plane.placement.ga.kmedoids import k_medoids
from mgmt_plane.placement.kernels import new_stream
from mgmt_plane.placement.solvers import make_solver
from mgmt_plane.placement.tables import to_decision
from mgmt_plane.scenario import load_scenario
from tests.placement.instances import instance, scenario

NOTHING = Rates(2, 0.0, 0.0, 0.0, 0.0, 20, 500, 300, 1e-9)
MANY = 40_001


@numba.njit
def _breed(stream, old, new, rates, parents):
    breed(stream, old, new, rates, parents)


@numba.njit
def _cross(first, second, start, stop):
    operators.partially_matched_crossover(first, second, start, stop)


def bred(count=8, satellites=72, genes=None, **rates):
    """The children of a random population whose fitness is its row number, beside their parents."""
    stream = new_stream(np.random.default_rng(1))
    old = random_population(stream, MANY, count, satellites)
    old.fitness[:] = np.arange(MANY)
    if genes is not None:
        old.genes[:] = genes
    new, parents = Population(*(np.empty_like(part) for part in old)), np.empty(MANY, np.int64)
    _breed(stream, old, new, NOTHING._replace(**rates), parents)
    return new, Population(*(part[parents] for part in old))


def test_the_defaults_are_the_papers():
    ga = load_scenario("paper-72").ga
    assert (ga.population, ga.prior, ga.generations, ga.stall_generations, ga.tolerance) == (
        200,
        50,
        500,
        300,
        1e-9,
    )
    assert (ga.placement_crossover, ga.placement_mutation, ga.assignment_crossover) == (0.9, 0.3, 0.7)
    assert (ga.shrink, ga.gradient) == (0.5, 20)


@pytest.mark.parametrize(
    ("first", "second", "children"),
    [
        ([1, 2, 3, 4, 5], [5, 4, 3, 2, 1], ([1, 4, 3, 2, 5], [5, 2, 3, 4, 1])),
        ([1, 2, 3, 4, 5], [4, 3, 1, 9, 2], ([2, 3, 1, 4, 5], [4, 2, 3, 9, 1])),  # 1 → 3 → 2, and back
        ([1, 2, 3, 4, 5], [6, 7, 8, 9, 10], ([1, 7, 8, 4, 5], [6, 2, 3, 9, 10])),
    ],
)
def test_partially_matched_crossover_of_places_1_and_2(first, second, children):
    first, second = np.array(first, np.uint16), np.array(second, np.uint16)
    _cross(first, second, 1, 3)
    assert (first.tolist(), second.tolist()) == children


def test_the_best_is_kept_and_the_rest_win_tournaments_of_two():
    children, parents = bred(
        placement_crossover=1.0, placement_mutation=1.0, assignment_crossover=1.0, shrink=0.5
    )
    assert parents.fitness[0] == 0
    assert (children.sites[0] == parents.sites[0]).all() and (children.genes[0] == parents.genes[0]).all()
    # The better of two uniform draws is below x with probability 1 − (1 − x)².
    assert [np.mean(parents.fitness < x * MANY) for x in (0.1, 0.5)] == approx([0.19, 0.75], abs=0.01)


def test_placement_crossover_has_its_rate_and_keeps_sites_distinct():
    children, parents = bred(placement_crossover=0.9)
    assert (np.diff(np.sort(children.sites), axis=1) > 0).all()
    assert (children.sites != parents.sites).any(axis=1).mean() == approx(0.9, abs=0.01)


def test_placement_mutation_reverses_a_segment():
    children, parents = bred(placement_mutation=0.3)
    changed = np.flatnonzero((children.sites != parents.sites).any(axis=1))
    assert len(changed) / MANY == approx(0.3 * 7 / 8, abs=0.01)  # One segment in eight has one place.
    for child, parent in zip(children.sites[changed[:500]], parents.sites[changed[:500]], strict=True):
        first, *_, last = np.flatnonzero(child != parent)
        assert (child[first : last + 1] == parent[first : last + 1][::-1]).all()


def test_assignment_crossover_exchanges_one_segment():
    # Each individual's genes all carry its row number, so that a gene shows where it came from.
    children, parents = bred(genes=np.arange(MANY)[:, None] % 60, count=60, assignment_crossover=0.7)
    first, second = slice(1, None, 2), slice(2, None, 2)
    foreign = children.genes[first] != parents.genes[first]
    assert foreign.any(axis=1).mean() == approx(0.7 * 59 / 60, abs=0.015)
    assert np.diff(foreign, prepend=False, append=False).sum(axis=1).max() == 2
    assert (children.genes[first] == np.where(foreign, parents.genes[second], parents.genes[first])).all()
    assert (children.genes[second] == np.where(foreign, parents.genes[first], parents.genes[second])).all()


def test_breeder_mutation_follows_its_formula():
    children, _ = bred(genes=3, shrink=0.5)
    rng, draws = np.random.default_rng(0), 400_000
    steps = (rng.random((draws, 20)) < 1 / 20) @ 0.5 ** np.arange(20) * 0.5 * 7 * rng.choice([-1, 1], draws)
    expected = np.bincount(np.clip(np.rint(3 + steps), 0, 7).astype(int), minlength=8) / draws
    found = np.bincount(children.genes.ravel(), minlength=8) / MANY  # One gene an individual, on average
    assert np.delete(found, 3) == approx(np.delete(expected, 3), abs=0.003)


def test_it_stops_at_the_limit_or_after_a_stall():
    _, problem = instance(1, (2, 2), 2)
    solver = make_solver("ga", scenario(), 0)
    decision = solver.solve(problem)
    assert (np.diff(solver.history) <= 0).all()
    assert solver.history[-1] == approx(evaluate(problem, decision).objective)
    assert len(solver.history) == 1 + np.argmax(solver.history < solver.history[-1] + 1e-9) + 300
    solver = make_solver("ga", scenario(ga={"generations": 7}), 0)
    solver.solve(problem)
    assert len(solver.history) == 8


def test_the_first_population_is_clustered_and_then_inherited():
    settings, problem = instance(1, (8, 9), 8)
    solver, rng = make_solver("ga", settings, 0), np.random.default_rng(0)
    first = solver.first_population(problem, rng)
    assert to_decision(first.sites[0], first.genes[0]) == problem.assign_nearest(first.sites[0])
    best = solver.solve(problem)
    second = solver.first_population(problem, rng)
    assert to_decision(second.sites[0], second.genes[0]) == best
    alike = (second.genes == second.genes[0]).mean(axis=1) > 0.5
    assert alike.tolist() == [True] * 50 + [False] * 150


def test_k_medoids_finds_the_middles_of_two_groups():
    places = np.array([0.0, 1, 2, 50, 51, 52])
    assert sorted(k_medoids(abs(places[:, None] - places), 2, np.random.default_rng(0))) == [1, 4]
