"""The genetic algorithm's selection, crossovers and mutations. All work in place."""

import math

import numpy as np

from mgmt_plane.placement.kernels import Stream, below, inner, uniform
from mgmt_plane.placement.tables import Genes
from mgmt_plane.runtime.arrays import Floats


@inner
def tournament(stream: Stream, fitness: Floats, entrants: int) -> int:
    winner = below(stream, len(fitness))
    for _ in range(entrants - 1):
        rival = below(stream, len(fitness))
        winner = rival if fitness[rival] < fitness[winner] else winner
    return winner


@inner
def segment(stream: Stream, length: int) -> tuple[int, int]:
    one, other = below(stream, length), below(stream, length)
    return min(one, other), max(one, other) + 1


@inner
def two_point_crossover(first: Genes, second: Genes, start: int, stop: int) -> None:
    # Over the whole row, for a loop of fixed length without branches becomes a few vector instructions.
    for place in range(len(first)):
        one, other, inside = first[place], second[place], (start <= place) & (place < stop)
        first[place], second[place] = other if inside else one, one if inside else other


@inner
def partially_matched_crossover(first: Genes, second: Genes, start: int, stop: int) -> None:
    """Swap a segment; an id that now occurs twice is replaced by the one that it displaced."""
    if same(first, second):
        return
    two_point_crossover(first, second, start, stop)
    _mend(first, second, start, stop)
    _mend(second, first, start, stop)


@inner
def _mend(child: Genes, other: Genes, start: int, stop: int) -> None:
    for place in range(len(child)):
        match = stop if start <= place < stop else start
        while match < stop:
            if child[match] == child[place]:
                child[place] = other[match]
                match = start
            else:
                match += 1


@inner
def reversal(sites: Genes, start: int, stop: int) -> None:
    for step in range((stop - start) // 2):
        left, right = start + step, stop - 1 - step
        sites[left], sites[right] = sites[right], sites[left]


@inner
def breeder_mutation(stream: Stream, genes: Genes, count: int, shrink: float, gradient: int) -> None:
    """Each gene, with probability 1/N, moves by ±shrink·(count − 1)·Σ aᵢ·2⁻ⁱ; aᵢ is 1 with 1/gradient."""
    place = _next_success(stream, -1, len(genes))
    while place < len(genes):
        step = 0.0
        power = _next_success(stream, -1, gradient)
        while power < gradient:
            step += 1 / (1 << power)
            power = _next_success(stream, power, gradient)
        step *= shrink * (count - 1) * (2 * below(stream, 2) - 1)
        genes[place] = min(max(np.rint(genes[place] + step), 0), count - 1)
        place = _next_success(stream, place, len(genes))


@inner
def _next_success(stream: Stream, after: int, odds: int) -> int:
    """The next trial to succeed at probability 1/odds: one draw in place of one per trial."""
    return after + 1 + int(math.log(1.0 - uniform(stream)) / math.log(1.0 - 1.0 / odds))


@inner
def same(first: Genes, second: Genes) -> bool:
    differing = np.uint16(0)
    for place in range(len(first)):
        differing = np.uint16(differing | (first[place] ^ second[place]))
    return bool(differing == 0)
