"""The small move: hand one piece to another domain, or swap two."""

from mgmt_plane.placement.anneal.guide import Guide, any_busy, any_near
from mgmt_plane.placement.anneal.pricing import is_tied, ties
from mgmt_plane.placement.anneal.state import (
    BALANCE,
    FROZEN,
    LOAD,
    NO_MOVE,
    SIZE,
    VARIANCE,
    WAIT,
    SearchState,
    crowding,
    give,
    least_wait,
    lift,
    touch,
)
from mgmt_plane.placement.kernels import below, exponential, index, inner, root, uniform
from mgmt_plane.placement.queues import PAPER
from mgmt_plane.placement.tables import Tables

# Chances, tuned on the paper's scenario.
NEAR_PARTNER, SWAP, ANY_DOMAIN = 0.35, 0.6, 0.25
# An idle switch feels only part of the heat. At full heat it would forget its controller, and with that
# the search would forget what it gains by leaving controllers where they are.
IDLE_HEAT, HEAT_PER_LOAD = 0.1, 2.5


@inner
def step(tables: Tables, state: SearchState, guide: Guide, heat: float) -> float:
    """The most that the change may cost. Most steps are refused here, before anything is changed."""
    stream, domains = guide.stream, state.domains
    piece, kind = any_busy(guide), uniform(stream)
    partner = any_near(guide, tables.switch[piece]) if kind < NEAR_PARTNER else any_busy(guide)
    here, there = index(state.owner[piece]), index(state.owner[partner])
    swap = uniform(stream) < SWAP
    if not swap and kind > 1 - ANY_DOMAIN:
        there = below(stream, len(state.site))
    if here == there or state.mark[here] == FROZEN or state.mark[there] == FROZEN:
        return NO_MOVE
    site, other_site = state.site[here], state.site[there]
    shift, count = tables.requests[piece], 1.0
    change = tables.pair[other_site, piece] - tables.pair[site, piece]
    if swap:
        shift, count = shift - tables.requests[partner], 0.0
        change += tables.pair[site, partner] - tables.pair[other_site, partner]
    if is_tied(tables):
        for turn in range(1 + swap):
            one, old, new = (partner, there, here) if turn else (piece, here, there)
            change += ties(tables, state, one, new) - ties(tables, state, one, old)
    load, other_load = domains[LOAD, here], domains[LOAD, there]
    size, other_size = domains[SIZE, here], domains[SIZE, there]
    change += crowding(tables, size - count, load - shift) - crowding(tables, size, load)
    change += crowding(tables, other_size + count, other_load + shift) - crowding(
        tables, other_size, other_load
    )
    variance = state.totals[VARIANCE] + 2 * shift * (other_load - load + shift) / len(state.site)
    change += tables.balance_weight * root(variance) - state.totals[BALANCE]
    if tables.queue != PAPER:
        change += least_wait(tables, site, load - shift, guide.farthest_ms) - domains[WAIT, here]
        change += least_wait(tables, other_site, other_load + shift, guide.farthest_ms) - domains[WAIT, there]
    felt = min(1.0, IDLE_HEAT + HEAT_PER_LOAD * tables.requests[piece] / guide.level)
    allowed = float(heat * felt * exponential(stream))
    if change >= allowed:
        return NO_MOVE
    lift(tables, state, piece)
    touch(state, there)
    give(tables, state, piece, there)
    if swap:
        lift(tables, state, partner)
        give(tables, state, partner, here)
    return allowed
