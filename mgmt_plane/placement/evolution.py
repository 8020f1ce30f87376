"""The genetic algorithm's generations, compiled.

An individual is a row of `sites` (K distinct satellites) and a row of `genes` (N indices into them).
"""

import math
from typing import NamedTuple

import numpy as np

from mgmt_plane.arrays import Floats, Ints, compiled
from mgmt_plane.placement.tables import Tables, score


class Rates(NamedTuple):
    tournament: int
    placement_crossover: float
    placement_mutation: float
    assignment_crossover: float
    shrink: float
    gradient: int
    generations: int
    stall_generations: int
    tolerance: float


@compiled
def evolve(tables: Tables, sites: Ints, genes: Ints, rates: Rates, seed: int) -> tuple[Ints, Ints, Floats]:
    """The last generation with its best individual first, and the best objective of every generation."""
    np.random.seed(seed)
    size, count = sites.shape
    next_sites, next_genes = np.empty_like(sites), np.empty_like(genes)
    fitness, history = np.empty(size), np.empty(rates.generations + 1)
    load, members = np.empty(count), np.empty(count)
    generation = stalled = 0
    while True:
        for one in range(size):
            fitness[one] = score(tables, sites[one], genes[one], load, members)
        best = int(fitness.argmin())
        history[generation] = fitness[best]
        if generation:
            stalled = stalled + 1 if history[generation - 1] - fitness[best] < rates.tolerance else 0
        if generation == rates.generations or stalled == rates.stall_generations:
            break
        for child in range(size):
            parent = _tournament(fitness, rates.tournament) if child else best
            _copy(sites[parent], next_sites[child])
            _copy(genes[parent], next_genes[child])
        sites, next_sites, genes, next_genes = next_sites, sites, next_genes, genes
        _vary(sites, genes, rates)
        generation += 1
    _swap(sites[0], sites[best], 0, count)
    _swap(genes[0], genes[best], 0, genes.shape[1])
    return sites, genes, history[: generation + 1]


@compiled
def _vary(sites: Ints, genes: Ints, rates: Rates) -> None:
    """Cross and mutate everyone but the best, who is in row 0."""
    size, count = sites.shape
    for one in range(1, size - 1, 2):
        if np.random.random() < rates.placement_crossover:
            start, stop = _segment(count)
            partially_matched_crossover(sites[one], sites[one + 1], start, stop)
        if np.random.random() < rates.assignment_crossover:
            start, stop = _segment(genes.shape[1])
            _swap(genes[one], genes[one + 1], start, stop)
    for one in range(1, size):
        if np.random.random() < rates.placement_mutation:
            start, stop = _segment(count)
            for step in range((stop - start) // 2):
                left, right = start + step, stop - 1 - step
                sites[one, left], sites[one, right] = sites[one, right], sites[one, left]
        breeder_mutation(genes[one], count, rates.shrink, rates.gradient)


@compiled
def partially_matched_crossover(first: Ints, second: Ints, start: int, stop: int) -> None:
    """Swap a segment; an id that now occurs twice is replaced by the one that it displaced."""
    _swap(first, second, start, stop)
    for child, other in ((first, second), (second, first)):
        for place in range(len(child)):
            match = stop if start <= place < stop else start
            while match < stop:
                if child[match] == child[place]:
                    child[place] = other[match]
                    match = start
                else:
                    match += 1


@compiled
def breeder_mutation(genes: Ints, count: int, shrink: float, gradient: int) -> None:
    place = _next_success(-1, len(genes))
    while place < len(genes):
        step = 0.0
        power = _next_success(-1, gradient)
        while power < gradient:
            step += 0.5**power
            power = _next_success(power, gradient)
        step *= shrink * (count - 1) * (1 if np.random.random() < 0.5 else -1)
        genes[place] = min(max(round(genes[place] + step), 0), count - 1)
        place = _next_success(place, len(genes))


@compiled
def _next_success(after: int, odds: int) -> int:
    """The next trial to succeed at probability 1/odds: one draw in place of one per trial."""
    if odds == 1:
        return after + 1
    return after + 1 + int(math.log(1.0 - np.random.random()) / math.log(1.0 - 1.0 / odds))


@compiled
def _tournament(fitness: Floats, entrants: int) -> int:
    winner = _below(len(fitness))
    for _ in range(entrants - 1):
        rival = _below(len(fitness))
        if fitness[rival] < fitness[winner]:
            winner = rival
    return winner


@compiled
def _segment(length: int) -> tuple[int, int]:
    one, other = _below(length), _below(length)
    return min(one, other), max(one, other) + 1


@compiled
def _below(limit: int) -> int:
    return int(np.random.random() * limit)


@compiled
def _swap(first: Ints, second: Ints, start: int, stop: int) -> None:
    for place in range(start, stop):
        first[place], second[place] = second[place], first[place]


@compiled
def _copy(source: Ints, target: Ints) -> None:
    # Several times faster in Numba than assigning a slice.
    for place in range(len(source)):
        target[place] = source[place]
