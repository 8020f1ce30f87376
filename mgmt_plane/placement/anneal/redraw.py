"""The large move: perhaps relocate a controller, lift the switches around it, and hand them out afresh.

A relocation is thus judged with a domain that suits the new site.
"""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from mgmt_plane.placement.anneal.guide import Guide, any_busy, any_near
from mgmt_plane.placement.anneal.state import (
    MEAN,
    NEW_LOAD,
    NEW_SIZE,
    NO_MOVE,
    NONE,
    SIZE,
    TOUCHED,
    VARIANCE,
    State,
    give,
    least_wait,
    lift,
    relocate,
    touch,
)
from mgmt_plane.placement.kernels import below, exponential, index, inner, root, uniform
from mgmt_plane.placement.queues import PAPER
from mgmt_plane.placement.tables import Tables

TEAM = 8  # Domains that may receive the lifted switches
# Chances and sizes, tuned on the paper's scenario.
RELOCATE = 0.68
TO_NEIGHBOUR, TO_PREVIOUS, TO_MEMBER, TO_PEER = 0.12, 0.35, 0.38, 0.06  # Each, if the one before is not taken
LIFT_SECOND, LIFT_THIRD, LIFTED_SHARE = 0.55, 0.12, 0.92
NEIGHBOURS = 6


@inner
def redraw(tables: Tables, state: State, guide: Guide, heat: float) -> float:
    """The most that the change may cost."""
    stream = guide.stream
    domain = below(stream, len(state.site))
    old = index(state.site[domain])
    if not guide.pinned[old] and uniform(stream) < RELOCATE:
        centre, share = _new_site(state, guide, domain), 1.0
        if guide.excluded[centre] or state.hosted[centre] != NONE:
            return NO_MOVE
        relocate(state, domain, centre)
    else:
        centre, share = any_near(guide, old) if below(stream, 2) else any_busy(guide), LIFTED_SHARE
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
def _new_site(state: State, guide: Guide, domain: int) -> int:
    stream, size = guide.stream, int(state.domains[SIZE, domain])
    if uniform(stream) < TO_NEIGHBOUR:
        return index(guide.near[state.site[domain], below(stream, min(NEIGHBOURS, guide.near.shape[1]))])
    if uniform(stream) < TO_PREVIOUS:
        return index(guide.previous[below(stream, len(guide.previous))])
    if size and uniform(stream) < TO_MEMBER:
        return index(state.members[domain, below(stream, size)])
    if uniform(stream) < TO_PEER:
        return any_near(guide, index(state.site[below(stream, len(state.site))]))
    return any_busy(guide)


@inner
def _lift_domain(tables: Tables, state: State, guide: Guide, domain: int, share: float) -> None:
    for at in range(int(state.domains[SIZE, domain])):
        if share >= 1 or uniform(guide.stream) < share:
            _lift(tables, state, guide, index(state.members[domain, at]))


@inner
def _lift(tables: Tables, state: State, guide: Guide, switch: int) -> None:
    if state.new_owner[switch] != NONE:
        lift(tables, state, switch)
        guide.pool[guide.rank[switch] >> 6] |= np.uint64(1) << np.uint64(guide.rank[switch] & 63)


@inner
def _gather_team(state: State, guide: Guide, old: int, centre: int) -> None:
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
def _hand_out(tables: Tables, state: State, guide: Guide) -> None:
    """The busiest switch first, each to the touched domain where it seems to cost least.

    Only load above a level counts against balance, for the switches still to come will fill what is below.
    The level and the slope are drawn afresh each time, so that the same switches can fall differently.
    """
    deviation = max(root(state.totals[VARIANCE]), 0.02 * state.totals[MEAN], 1e-9)
    slope = tables.balance_weight / (2 * len(state.site) * deviation) * (0.5 + 0.75 * uniform(guide.stream))
    level = guide.level * (0.6 + 0.35 * uniform(guide.stream))
    for word in range(len(guide.pool)):
        bits, guide.pool[word] = guide.pool[word], 0
        while bits:
            switch = index(guide.by_load[64 * word + index(trailing_zeros(bits))])
            bits &= bits - np.uint64(1)
            # Often half of all switches are idle. Told so, the compiler makes their loop far shorter.
            if tables.requests[switch] > 0:
                give(tables, state, switch, _cheapest(tables, state, switch, slope, level, True))
            else:
                give(tables, state, switch, _cheapest(tables, state, switch, slope, level, False))


@inner
def _cheapest(tables: Tables, state: State, switch: int, slope: float, level: float, busy: bool) -> int:
    requests, least, best = tables.requests[switch], np.inf, 0
    for at in range(state.counts[TOUCHED]):
        domain = index(state.touched[at])
        site, load, size = (
            state.new_site[domain],
            state.domains[NEW_LOAD, domain],
            state.domains[NEW_SIZE, domain],
        )
        cost = tables.pair[site, switch] + tables.crowding * (2 * size + 1) * load
        if busy:
            cost += tables.crowding * requests * (size + 1) ** 2
            cost += slope * (_square_above(load + requests - level) - _square_above(load - level))
            if tables.queue != PAPER:
                cost += least_wait(tables, site, load + requests, 0.0) - least_wait(tables, site, load, 0.0)
        best = domain if cost < least else best
        least = cost if cost < least else least
    return best


@inner
def _square_above(value: float) -> float:
    """max(0, value)², without the branch."""
    return 0.5 * value * (value + abs(value))
