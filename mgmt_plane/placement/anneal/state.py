"""A decision under search, and a change to it that can be kept or dropped.

Moves edit the `new_` arrays through `lift`, `give` and `relocate`. Only `pricing` decides what a change
costs, so a move may guess as roughly as it likes.
"""

from typing import NamedTuple

import numpy as np

from mgmt_plane.placement.kernels import index, inner
from mgmt_plane.placement.tables import Genes, Tables, switches, wait_ms
from mgmt_plane.runtime.arrays import Floats, Ints

NONE = 2**16 - 1  # The domain of a lifted piece, and the one hosted by a satellite without a controller
NO_MOVE = -1.0  # What a move returns, in place of the most that it may cost, if it changed nothing

# Rows of State.domains, each with one entry per domain. SIZE counts the switches mastered or helped.
LOAD, SIZE, WAIT, NEW_LOAD, NEW_SIZE, NEW_WAIT = range(6)
# Further rows, with one entry per touched domain: scratch for `redraw`.
PER_PIECE, PER_REQUEST, ABOVE, EXTRA = range(6, 10)
# Entries of State.totals. VARIANCE and MEAN are of the loads.
OBJECTIVE, VARIANCE, BALANCE, NEW_VARIANCE, NEW_BALANCE, MEAN = range(6)
# Entries of State.counts. From HELD on, it has each domain's number of pieces.
MOVED, TOUCHED, HELD = range(3)
# Values of State.mark.
UNTOUCHED, IS_TOUCHED, FROZEN = range(3)


class SearchState(NamedTuple):
    site: Genes  # per domain: the satellite of its controller
    new_site: Genes
    owner: Genes  # per piece: its domain
    new_owner: Genes
    hosted: Genes  # per candidate: the domain whose controller it hosts
    members: Genes  # (K, U): each domain's pieces
    place: Genes  # per piece: where it stands in `members`
    moved: Genes  # the first MOVED: pieces whose controller satellite changes
    touched: Genes  # the first TOUCHED: domains that the change may alter
    mark: Genes  # per domain. No move may alter one that is FROZEN.
    apart_ms: Floats  # per candidate: the sum of its delays to all controllers
    domains: Floats
    totals: Floats
    counts: Ints


def empty_state(tables: Tables, controllers: int) -> SearchState:
    candidates, pieces = tables.pair.shape
    site, new_site, touched, mark = np.zeros((4, controllers), np.uint16)
    owner, new_owner, place, moved = np.zeros((4, pieces), np.uint16)
    hosted = np.zeros(candidates, np.uint16)
    members = np.empty((controllers, pieces), np.uint16)
    numbers = (
        np.zeros(candidates),
        np.zeros((EXTRA + 1, controllers)),
        np.zeros(6),
        np.zeros(HELD + controllers, np.int64),
    )
    return SearchState(
        site, new_site, owner, new_owner, hosted, members, place, moved, touched, mark, *numbers
    )


@inner
def crowding(tables: Tables, size: float, load: float) -> float:
    return tables.crowding * size * size * load


@inner
def least_wait(tables: Tables, site: int, load: float, head_start_ms: float) -> float:
    """A bound below a domain's WAIT, if no request has a longer head start."""
    return tables.request_weight * load * max(0.0, wait_ms(tables, site, load) - head_start_ms)


@inner
def touch(state: SearchState, domain: int) -> None:
    if state.mark[domain] == UNTOUCHED:
        state.mark[domain] = IS_TOUCHED
        state.touched[state.counts[TOUCHED]] = domain
        state.counts[TOUCHED] += 1


@inner
def lift(tables: Tables, state: SearchState, piece: int) -> None:
    """Take a piece out of its domain. It must then be given to one, once."""
    domain = state.owner[piece]
    state.domains[NEW_LOAD, domain] -= tables.requests[piece]
    state.domains[NEW_SIZE, domain] -= piece < switches(tables)  # Helpers are counted in `pricing`.
    state.new_owner[piece] = NONE
    touch(state, index(domain))


@inner
def give(tables: Tables, state: SearchState, piece: int, domain: int) -> None:
    """To a domain that is touched."""
    state.domains[NEW_LOAD, domain] += tables.requests[piece]
    state.domains[NEW_SIZE, domain] += piece < switches(tables)
    state.new_owner[piece] = domain
    state.moved[state.counts[MOVED]] = piece
    state.counts[MOVED] += (domain != state.owner[piece]) | (state.new_site[domain] != state.site[domain])


@inner
def relocate(state: SearchState, domain: int, site: int) -> None:
    """To a satellite without a controller, and once in a change. All the domain must then be lifted."""
    state.new_site[domain] = site
    touch(state, domain)


@inner
def keep(tables: Tables, state: SearchState, change: float) -> None:
    """Apply the change that was just priced."""
    domains, totals, counts = state.domains, state.totals, state.counts
    for at in range(counts[MOVED]):
        piece = state.moved[at]
        old, new = state.owner[piece], state.new_owner[piece]
        counts[HELD + old] -= 1
        last = state.members[old, counts[HELD + old]]
        state.members[old, state.place[piece]] = last
        state.place[last] = state.place[piece]
        state.place[piece] = counts[HELD + new]
        state.members[new, state.place[piece]] = piece
        counts[HELD + new] += 1
        state.owner[piece] = new
    for at in range(counts[TOUCHED]):
        domain = state.touched[at]
        old, new = state.site[domain], state.new_site[domain]
        if old != new:
            state.site[domain], state.hosted[old], state.hosted[new] = new, NONE, domain
            for other in range(len(state.apart_ms)):
                state.apart_ms[other] += tables.delay_ms[new, other] - tables.delay_ms[old, other]
        domains[LOAD, domain], domains[SIZE, domain] = domains[NEW_LOAD, domain], domains[NEW_SIZE, domain]
        domains[WAIT, domain], state.mark[domain] = domains[NEW_WAIT, domain], UNTOUCHED
    totals[OBJECTIVE] += change
    totals[VARIANCE], totals[BALANCE] = totals[NEW_VARIANCE], totals[NEW_BALANCE]
    counts[MOVED] = counts[TOUCHED] = 0


@inner
def drop(state: SearchState) -> None:
    for at in range(state.counts[MOVED]):
        state.new_owner[state.moved[at]] = state.owner[state.moved[at]]
    for at in range(state.counts[TOUCHED]):
        domain = state.touched[at]
        state.new_site[domain] = state.site[domain]
        state.domains[NEW_LOAD, domain] = state.domains[LOAD, domain]
        state.domains[NEW_SIZE, domain] = state.domains[SIZE, domain]
        state.mark[domain] = UNTOUCHED
    state.counts[MOVED] = state.counts[TOUCHED] = 0
