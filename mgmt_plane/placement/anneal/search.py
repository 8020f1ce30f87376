"""The annealing loop. The best decision so far is always at hand, and always feasible."""

from typing import NamedTuple

from mgmt_plane.placement.anneal.guide import Guide
from mgmt_plane.placement.anneal.pricing import adopt, price
from mgmt_plane.placement.anneal.redraw import redraw
from mgmt_plane.placement.anneal.state import NO_MOVE, OBJECTIVE, SearchState, drop, keep
from mgmt_plane.placement.anneal.step import step
from mgmt_plane.placement.kernels import inner
from mgmt_plane.placement.tables import Genes, Tables
from mgmt_plane.runtime.arrays import Floats, compiled


class Best(NamedTuple):
    site: Genes
    owner: Genes
    objective: Floats  # (1,)


@compiled
def restart(tables: Tables, state: SearchState, best: Best) -> None:
    """Go back to the best decision, and score it in full."""
    adopt(tables, state, best.site, best.owner)
    best.objective[0] = state.totals[OBJECTIVE]


@compiled
def search(
    tables: Tables,
    state: SearchState,
    guide: Guide,
    best: Best,
    rounds: int,
    steps: int,
    heat: float,
    cooling: float,
) -> None:
    """A round is one redrawing and some steps. The heat is multiplied by `cooling` after each."""
    _search(tables, state, guide, best, rounds, steps, heat, cooling)


@inner
def _search(
    tables: Tables,
    state: SearchState,
    guide: Guide,
    best: Best,
    rounds: int,
    steps: int,
    heat: float,
    cooling: float,
) -> None:
    for _ in range(rounds):
        for move in range(1 + steps):
            allowed = step(tables, state, guide, heat) if move else redraw(tables, state, guide, heat)
            if allowed == NO_MOVE:
                continue
            change = price(tables, state)
            if change >= allowed:
                drop(state)
                continue
            if change > 0:
                _remember(state, best)
            keep(tables, state, change)
        heat *= cooling
    _remember(state, best)


@inner
def _remember(state: SearchState, best: Best) -> None:
    if state.totals[OBJECTIVE] < best.objective[0]:
        best.objective[0] = state.totals[OBJECTIVE]
        for domain in range(len(state.site)):
            best.site[domain] = state.site[domain]
        for piece in range(len(state.owner)):
            best.owner[piece] = state.owner[piece]
