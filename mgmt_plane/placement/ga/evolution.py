"""The genetic algorithm's generations, compiled.

An individual is a row of `sites` (K distinct satellites) and a row of `genes` (N indices into them).
"""

from typing import NamedTuple

import numpy as np

from mgmt_plane.placement.ga.operators import (
    breeder_mutation,
    partially_matched_crossover,
    reversal,
    same,
    segment,
    tournament,
    two_point_crossover,
)
from mgmt_plane.placement.kernels import Stream, below, inner, uniform
from mgmt_plane.placement.tables import Genes, Tables, score
from mgmt_plane.runtime.arrays import Floats, Ints, compiled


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


class Population(NamedTuple):
    sites: Genes  # (size, K)
    genes: Genes  # (size, N)
    fitness: Floats  # (size,): the objective


@compiled
def random_population(stream: Stream, size: int, count: int, satellites: int) -> Population:
    sites, genes = np.empty((size, count), np.uint16), np.empty((size, satellites), np.uint16)
    deck = np.arange(satellites)
    for one in range(size):
        for place in range(count):
            drawn = place + below(stream, satellites - place)
            deck[place], deck[drawn] = deck[drawn], deck[place]
            sites[one, place] = deck[place]
        for switch in range(satellites):
            genes[one, switch] = below(stream, count)
    return Population(sites, genes, np.empty(size))


@compiled
def evolve(tables: Tables, first: Population, rates: Rates, stream: Stream) -> tuple[Population, Floats]:
    """The last generation, and the best objective of every generation. Overwrites `first`."""
    size, count = first.sites.shape
    old, new = first, Population(first.sites.copy(), first.genes.copy(), np.empty(size))
    history, parents = np.empty(rates.generations + 1), np.empty(size, np.int64)
    load, members = np.empty(count), np.empty(count)
    for one in range(size):
        old.fitness[one] = score(tables, old.sites[one], old.genes[one], load, members)
    history[0] = old.fitness[_best(old)]
    generation = stalled = 0
    while generation < rates.generations and stalled < rates.stall_generations:
        breed(stream, old, new, rates, parents)
        _judge(tables, old, new, parents, load, members)
        old, new = new, old
        generation += 1
        history[generation] = old.fitness[_best(old)]
        stalled = stalled + 1 if history[generation - 1] - history[generation] < rates.tolerance else 0
    return old, history[: generation + 1]


@inner
def breed(stream: Stream, old: Population, new: Population, rates: Rates, parents: Ints) -> None:
    """Row 0 gets the best unchanged; the others get tournament winners, crossed in pairs and mutated."""
    sites, genes = new.sites, new.genes
    size, count = sites.shape
    for child in range(size):
        parents[child] = tournament(stream, old.fitness, rates.tournament) if child else _best(old)
        _copy(old.sites[parents[child]], sites[child])
        _copy(old.genes[parents[child]], genes[child])
    for one in range(1, size - 1, 2):
        if uniform(stream) < rates.placement_crossover:
            start, stop = segment(stream, count)
            partially_matched_crossover(sites[one], sites[one + 1], start, stop)
        if uniform(stream) < rates.assignment_crossover:
            start, stop = segment(stream, genes.shape[1])
            two_point_crossover(genes[one], genes[one + 1], start, stop)
    for one in range(1, size):
        if uniform(stream) < rates.placement_mutation:
            start, stop = segment(stream, count)
            reversal(sites[one], start, stop)
        breeder_mutation(stream, genes[one], count, rates.shrink, rates.gradient)


@inner
def _judge(
    tables: Tables, old: Population, new: Population, parents: Ints, load: Floats, members: Floats
) -> None:
    for child in range(len(parents)):
        sites, genes, parent = new.sites[child], new.genes[child], parents[child]
        # Once the population has converged, many children come out as copies.
        if same(sites, old.sites[parent]) and same(genes, old.genes[parent]):
            new.fitness[child] = old.fitness[parent]
        else:
            new.fitness[child] = score(tables, sites, genes, load, members)


@inner
def _best(population: Population) -> int:
    best = 0
    for one in range(len(population.fitness)):
        if population.fitness[one] < population.fitness[best]:
            best = one
    return best


@inner
def _copy(source: Genes, target: Genes) -> None:
    # Several times faster in Numba than assigning a slice.
    for place in range(len(source)):
        target[place] = source[place]
