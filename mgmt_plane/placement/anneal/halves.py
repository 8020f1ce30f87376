"""Searches two halves of a large constellation side by side.

Each thread alters only its own domains, and moves their controllers only onto their own switches, so the two
results always fit together. What couples them (balance, sync, flows across the border) is a little out of
date until they are joined and scored in full. The next turn draws another border.
"""

from functools import partial

import numpy as np

from mgmt_plane.placement.anneal.guide import Guide
from mgmt_plane.placement.anneal.search import Best, restart, search
from mgmt_plane.placement.anneal.state import FROZEN, HELD, UNTOUCHED, SearchState, empty_state
from mgmt_plane.placement.kernels import Stream, new_stream
from mgmt_plane.placement.tables import Tables
from mgmt_plane.runtime.arrays import Bools, side_by_side

FROM_SATELLITES, FROM_CONTROLLERS = 400, 32


def search_halves(
    tables: Tables,
    state: SearchState,
    guide: Guide,
    best: Best,
    rounds: int,
    steps: int,
    heat: float,
    cooling: float,
) -> None:
    """Does what `search` does."""
    rng = np.random.default_rng(guide.stream)
    guide.stream[:] = new_stream(rng)

    def half(own: Bools, stream: Stream) -> SearchState:
        copy, start = empty_state(tables, len(own)), Best(state.site, state.owner, np.zeros(1))
        restart(tables, copy, start)
        copy.mark[:] = np.where(own, UNTOUCHED, FROZEN)
        start.objective[0] = -np.inf  # So it is never written to: half a decision is not worth remembering.
        busy = guide.busy[own[state.owner[guide.busy]]]
        if len(busy):
            share = float(own.mean())
            mine = guide._replace(busy=busy, pool=_apart(guide.pool), stream=_apart(stream))
            search(tables, copy, mine, start, round(share * rounds), steps, heat, cooling ** (1 / share))
        return copy

    first = _one_side(tables, state, rng)
    one, other = side_by_side(partial(half, first, new_stream(rng)), partial(half, ~first, new_stream(rng)))
    site, owner = np.where(first, one.site, other.site), np.where(first[state.owner], one.owner, other.owner)
    joined = Best(site, owner, np.zeros(1))
    restart(tables, state, joined)
    if joined.objective[0] < best.objective[0]:
        best.site[:], best.owner[:], best.objective[:] = joined


def _apart(words: Stream) -> Stream:
    """A copy that shares no cache line with what the other thread writes."""
    return np.pad(words, 16)[16:-16]


def _one_side(tables: Tables, state: SearchState, rng: np.random.Generator) -> Bools:
    """The domains that lie towards one random satellite and away from another, with half of the work."""
    towards, away = tables.delay_ms[rng.integers(len(tables.site), size=2)]
    held = state.counts[HELD:]
    leaning_ms = np.bincount(state.owner, (towards - away)[tables.switch], len(held)) / np.maximum(held, 1)
    order = np.argsort(leaning_ms, kind="stable")
    side = np.zeros(len(held), np.bool_)
    side[order] = np.cumsum(held[order]) <= held.sum() / 2
    return side
