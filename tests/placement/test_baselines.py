"""The baselines against their definitions, by brute force where there is a program."""

import re
from itertools import combinations

import numpy as np
import pytest
from pytest import approx

from mgmt_plane.placement.baselines.mdpc import density_peaks
from mgmt_plane.placement.baselines.program import place
from mgmt_plane.placement.solvers import make_solver
from tests.placement.instances import constellation, instance, scenario


def test_softleo_gives_each_plane_to_its_first_satellite():
    decision = make_solver("softleo", scenario(8, 9, 8), 0).solve(instance(1, (8, 9), 8)[1])
    assert decision.assignment == tuple(switch - switch % 9 for switch in range(72))


@pytest.mark.parametrize("seed", range(5))
def test_mafst_has_the_least_weighted_delay(seed):
    settings, problem = instance(seed, (3, 4), 3)
    delay_ms, requests = problem.snapshot.paths.delay_ms, problem.snapshot.requests
    least = min(requests @ delay_ms[list(sites)].min(axis=0) for sites in combinations(range(12), 3))
    decision = make_solver("mafst", settings, 0).solve(problem)
    assert requests @ delay_ms[decision.assignment, range(12)] == approx(least)


@pytest.mark.parametrize("longest_from_ms", [None, 0.0])
def test_the_program_is_solved_where_its_relaxation_is_fractional(longest_from_ms):
    # Each client is near two of four sites. Half a controller on each would serve all; two whole ones cannot.
    delay_ms = np.array(
        [[1.0 if site in near else 7 for site in range(4)] for near in combinations(range(4), 2)]
    )
    answer = place(delay_ms, np.full(6, 1 / 6), 2, 60, longest_from_ms)
    assert answer.optimal and len(answer.sites) == 2
    assert answer.bound == approx(2 if longest_from_ms is None else 2 + 7)


def test_spda_keeps_the_placement_with_the_least_mean_plus_longest_delay(caplog):
    samples_ms = np.hstack([constellation(3, 4).snapshot(slot).paths.delay_ms for slot in (0, 20, 40)])

    def cost(sites):
        nearest_ms = samples_ms[list(sites)].min(axis=0)
        return nearest_ms.mean() + nearest_ms.max()

    solver = make_solver(
        "spda", scenario(3, 4, 3, time={"slots": 41}, spda={"samples": 3, "time_limit_s": 100}), 0
    )
    problems = [instance(seed, (3, 4), 3)[1] for seed in (1, 2)]
    sites = solver.solve(problems[0]).controllers
    assert cost(sites) == approx(min(map(cost, combinations(range(12), 3))))
    assert solver.solve(problems[1]) == problems[1].assign_nearest(sites)
    assert not caplog.text


@pytest.mark.parametrize("name", ["mafst", "spda"])
def test_a_program_that_is_cut_short_reports_its_gap(name, caplog):
    _, problem = instance(1, (5, 6), 4)
    problem.check(make_solver(name, scenario(5, 6, 4, **{name: {"time_limit_s": 1e-9}}), 0).solve(problem))
    assert 0 < float(re.search(rf"{name}.time_limit_s cut short .* is ([\d.]+) %", caplog.text)[1]) <= 100


def test_density_peaks_are_the_middles_of_the_clusters():
    # Satellite 1 is denser than 6, but stands right beside a denser one.
    places = np.array([0.0, 1, 2, 3, 4, 40, 41, 42, 90])
    assert density_peaks(abs(places[:, None] - places), 0.2)[:2].tolist() == [2, 6]
