"""The large move: perhaps relocate a controller, lift the pieces around it, and hand them out afresh.

A relocation is thus judged with a domain that suits the new site.
"""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from mgmt_plane.placement.anneal.guide import Guide, any_busy, any_near
from mgmt_plane.placement.anneal.pricing import is_tied, ties
from mgmt_plane.placement.anneal.state import (
    ABOVE,
    EXTRA,
    FROZEN,
    HELD,
    MEAN,
    NEW_LOAD,
    NEW_SIZE,
    NO_MOVE,
    NONE,
    PER_PIECE,
    PER_REQUEST,
    TOUCHED,
    VARIANCE,
    SearchState,
    give,
    least_wait,
    lift,
    relocate,
    touch,
)
from mgmt_plane.placement.kernels import below, exponential, index, inner, root, uniform
from mgmt_plane.placement.queues import PAPER
from mgmt_plane.placement.tables import Tables, switches

TEAM = 8  # Domains that may receive the lifted pieces
# Chances and sizes, tuned on the paper's scenario.
RELOCATE = 0.68
TO_NEIGHBOUR, TO_PREVIOUS, TO_MEMBER, TO_PEER = 0.12, 0.35, 0.38, 0.06  # Each, if the one before is not taken
LIFT_SECOND, LIFT_THIRD, LIFTED_SHARE = 0.55, 0.12, 0.92
NEIGHBOURS = 6
# To bound a move's work, a domain with more pieces is relocated less often, and otherwise lifted in part.
LARGE_DOMAIN = 48


@inner
def redraw(tables: Tables, state: SearchState, guide: Guide, heat: float) -> float:
    """The most that the change may cost."""
    stream = guide.stream
    domain = below(stream, len(state.site))
    while state.mark[domain] == FROZEN:
        domain = below(stream, len(state.site))
    old = index(state.site[domain])
    chance = RELOCATE / max(1, state.counts[HELD + domain] / LARGE_DOMAIN)
    if not guide.pinned[old] and uniform(stream) < chance:
        new, share = _new_site(tables, state, guide, domain), 1.0
        centre = new if new < switches(tables) else any_near(guide, new)
        taken = state.hosted[new] != NONE or state.mark[state.owner[centre]] == FROZEN
        if taken or guide.excluded[new]:
            return NO_MOVE
        relocate(state, domain, new)
    else:
        centre = any_near(guide, old) if below(stream, 2) else tables.switch[any_busy(guide)]
        share = LIFTED_SHARE
        touch(state, domain)
    _lift_domain(tables, state, guide, domain, share)
    if state.owner[centre] != domain and uniform(stream) < LIFT_SECOND:
        _lift_domain(tables, state, guide, index(state.owner[centre]), share)
    if uniform(stream) < LIFT_THIRD:
        _lift_domain(tables, state, guide, index(state.owner[any_near(guide, old)]), share * LIFTED_SHARE)
    for at in range(-1, below(stream, min(NEIGHBOURS, guide.near.shape[1]) + 1)):
        _lift(tables, state, guide, centre if at < 0 else index(guide.near[centre, at]))
    _gather_team(state, guide, old, centre)
    _hand_out(tables, state, guide)
    return heat * exponential(stream)


@inner
def _new_site(tables: Tables, state: SearchState, guide: Guide, domain: int) -> int:
    stream, size = guide.stream, state.counts[HELD + domain]
    if guide.to_site and uniform(stream) < guide.to_site:
        return switches(tables) + below(stream, len(tables.site) - switches(tables))
    if uniform(stream) < TO_NEIGHBOUR:
        return index(guide.near[state.site[domain], below(stream, min(NEIGHBOURS, guide.near.shape[1]))])
    if uniform(stream) < TO_PREVIOUS:
        return index(guide.previous[below(stream, len(guide.previous))])
    if size and uniform(stream) < TO_MEMBER:
        return index(tables.switch[state.members[domain, below(stream, size)]])
    if uniform(stream) < TO_PEER:
        return any_near(guide, index(state.site[below(stream, len(state.site))]))
    return index(tables.switch[any_busy(guide)])


@inner
def _lift_domain(tables: Tables, state: SearchState, guide: Guide, domain: int, share: float) -> None:
    """All of one that relocates. Of another, some busy pieces: the idle ones seldom gain by moving."""
    held, whole = state.counts[HELD + domain], state.new_site[domain] != state.site[domain]
    count = held if whole else min(held, LARGE_DOMAIN)
    first = below(guide.stream, held - count + 1) if count < held else 0
    for at in range(first, first + count):
        piece = index(state.members[domain, at])
        if whole or (tables.requests[piece] > 0 and uniform(guide.stream) < share):
            _lift(tables, state, guide, piece)


@inner
def _lift(tables: Tables, state: SearchState, guide: Guide, piece: int) -> None:
    if state.new_owner[piece] != NONE and state.mark[state.owner[piece]] != FROZEN:
        lift(tables, state, piece)
        guide.pool[guide.rank[piece] >> 6] |= np.uint64(1) << np.uint64(guide.rank[piece] & 63)


@inner
def _gather_team(state: SearchState, guide: Guide, old: int, centre: int) -> None:
    """Every domain if there are few; else those around the two sites, and some from anywhere."""
    if len(state.site) <= TEAM:
        for domain in range(len(state.site)):
            touch(state, domain)
        return
    for _ in range(TEAM - state.counts[TOUCHED]):
        if below(guide.stream, 4):
            touch(state, index(state.owner[any_near(guide, old if below(guide.stream, 2) else centre)]))
        else:
            touch(state, below(guide.stream, len(state.site)))


@inner
def _hand_out(tables: Tables, state: SearchState, guide: Guide) -> None:
    """The busiest piece first, each to the touched domain where it seems to cost least.

    Only load above a level counts against balance, for the pieces still to come will fill what is below.
    The level and the slope are drawn afresh each time, so that the same pieces can fall differently.
    """
    deviation = max(root(state.totals[VARIANCE]), 0.02 * state.totals[MEAN], 1e-9)
    slope = tables.balance_weight / (2 * len(state.site) * deviation) * (0.5 + 0.75 * uniform(guide.stream))
    level = guide.level * (0.6 + 0.35 * uniform(guide.stream))
    for at in range(state.counts[TOUCHED]):
        _quote(tables, state, at, slope, level)
    for word in range(len(guide.pool)):
        bits, guide.pool[word] = guide.pool[word], 0
        while bits:
            piece = index(guide.by_load[64 * word + index(trailing_zeros(bits))])
            bits &= bits - np.uint64(1)
            if is_tied(tables) or tables.queue != PAPER:
                for at in range(state.counts[TOUCHED]):
                    state.domains[EXTRA, at] = _extra(tables, state, piece, index(state.touched[at]))
            at = _cheapest(tables, state, piece, slope)
            give(tables, state, piece, index(state.touched[at]))
            _quote(tables, state, at, slope, level)


@inner
def _quote(tables: Tables, state: SearchState, at: int, slope: float, level: float) -> None:
    """What one more piece would cost in a touched domain, as far as that is the same for every piece."""
    domains, domain = state.domains, state.touched[at]
    load, size = domains[NEW_LOAD, domain], domains[NEW_SIZE, domain]
    domains[PER_PIECE, at] = tables.crowding * (2 * size + 1) * load - slope * _square_above(load - level)
    domains[PER_REQUEST, at] = tables.crowding * (size + 1) ** 2
    domains[ABOVE, at] = load - level


@inner
def _extra(tables: Tables, state: SearchState, piece: int, domain: int) -> float:
    site, load = index(state.new_site[domain]), state.domains[NEW_LOAD, domain]
    cost = ties(tables, state, piece, domain) if is_tied(tables) else 0.0
    if tables.requests[piece] > 0:
        cost += least_wait(tables, site, load + tables.requests[piece], 0.0) - least_wait(
            tables, site, load, 0.0
        )
    return cost


@inner
def _cheapest(tables: Tables, state: SearchState, piece: int, slope: float) -> int:
    """Its place among the touched domains."""
    domains, requests, least, best = state.domains, tables.requests[piece], np.inf, 0
    for at in range(state.counts[TOUCHED]):
        cost = tables.pair[state.new_site[state.touched[at]], np.uint64(piece)] + domains[EXTRA, at]
        cost += domains[PER_PIECE, at] + requests * domains[PER_REQUEST, at]
        cost += slope * _square_above(domains[ABOVE, at] + requests)
        best = at if cost < least else best
        least = cost if cost < least else least
    return best


@inner
def _square_above(value: float) -> float:
    """max(0, value)², without the branch."""
    return 0.5 * value * (value + abs(value))
