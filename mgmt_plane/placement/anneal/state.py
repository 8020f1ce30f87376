"""A decision under search, and a change to it that can be priced, then kept or dropped.

Moves edit the `new_` arrays through `lift`, `give` and `relocate`. Only `price` decides what a change costs,
so a move may guess as roughly as it likes.
"""

from typing import NamedTuple

import numpy as np

from mgmt_plane.arrays import Floats, Ints
from mgmt_plane.placement.kernels import index, inner, root
from mgmt_plane.placement.tables import Genes, Tables, wait_cost, wait_ms

NONE = 2**16 - 1  # The domain of a lifted switch, and the one hosted by a satellite without a controller
NO_MOVE = -1.0  # What a move returns, in place of the most that it may cost, if it changed nothing

# Rows of State.domains, each with one entry per domain.
LOAD, SIZE, WAIT, NEW_LOAD, NEW_SIZE, NEW_WAIT = range(6)
# Entries of State.totals. VARIANCE and MEAN are of the loads.
OBJECTIVE, VARIANCE, BALANCE, NEW_VARIANCE, NEW_BALANCE, MEAN = range(6)
# Entries of State.counts.
MOVED, TOUCHED = range(2)


class State(NamedTuple):
    site: Genes  # per domain: the satellite of its controller
    new_site: Genes
    owner: Genes  # per switch: its domain
    new_owner: Genes
    hosted: Genes  # per satellite: the domain whose controller it hosts
    members: Genes  # (K, N): the first SIZE entries of a row count
    place: Genes  # per switch: where it stands in `members`
    moved: Genes  # the first MOVED: switches that the change gives away
    touched: Genes  # the first TOUCHED: domains that the change may alter
    is_touched: Genes
    domains: Floats
    totals: Floats
    counts: Ints


def empty_state(satellites: int, controllers: int) -> State:
    site, new_site, touched, is_touched = np.zeros((4, controllers), np.uint16)
    owner, new_owner, hosted, place, moved = np.zeros((5, satellites), np.uint16)
    members = np.empty((controllers, satellites), np.uint16)
    numbers = np.zeros((6, controllers)), np.zeros(6), np.zeros(2, np.int64)
    return State(
        site, new_site, owner, new_owner, hosted, members, place, moved, touched, is_touched, *numbers
    )


@inner
def adopt(tables: Tables, state: State, site: Genes, owner: Genes) -> None:
    """Start from a decision, and score it in full."""
    domains, total, traffic = state.domains, 0.0, 0.0
    for domain in range(len(site)):
        state.site[domain] = state.new_site[domain] = site[domain]
        domains[LOAD, domain] = domains[SIZE, domain] = 0.0
    for switch in range(len(owner)):
        home = state.owner[switch] = state.new_owner[switch] = owner[switch]
        state.hosted[switch] = NONE
        state.place[switch] = int(domains[SIZE, home])
        state.members[home, state.place[switch]] = switch
        domains[SIZE, home] += 1
        domains[LOAD, home] += tables.requests[switch]
        traffic += tables.requests[switch]
        total += tables.pair[site[home], switch]
    for domain in range(len(site)):
        load = domains[NEW_LOAD, domain] = domains[LOAD, domain]
        size = domains[NEW_SIZE, domain] = domains[SIZE, domain]
        domains[WAIT, domain] = _new_wait(tables, state, domain)
        state.hosted[site[domain]] = domain
        total += tables.site[site[domain]] + crowding(tables, size, load) + domains[WAIT, domain]
        for other in range(domain):
            total += 2 * tables.sync_weight * tables.delay_ms[site[domain], site[other]]
    state.totals[MEAN] = traffic / len(site)
    state.totals[VARIANCE] = _new_variance(state)
    state.totals[BALANCE] = tables.balance_weight * root(state.totals[VARIANCE])
    state.totals[OBJECTIVE] = total + state.totals[BALANCE]


@inner
def crowding(tables: Tables, size: float, load: float) -> float:
    return tables.crowding * size * size * load


@inner
def least_wait(tables: Tables, site: int, load: float, head_start_ms: float) -> float:
    """A bound below a domain's WAIT, if no request has a longer head start."""
    return tables.request_weight * load * max(0.0, wait_ms(tables, site, load) - head_start_ms)


@inner
def touch(state: State, domain: int) -> None:
    if not state.is_touched[domain]:
        state.is_touched[domain] = 1
        state.touched[state.counts[TOUCHED]] = domain
        state.counts[TOUCHED] += 1


@inner
def lift(tables: Tables, state: State, switch: int) -> None:
    """Take a switch out of its domain. It must then be given to one, once."""
    state.domains[NEW_LOAD, state.owner[switch]] -= tables.requests[switch]
    state.domains[NEW_SIZE, state.owner[switch]] -= 1
    state.new_owner[switch] = NONE
    touch(state, index(state.owner[switch]))


@inner
def give(tables: Tables, state: State, switch: int, domain: int) -> None:
    state.domains[NEW_LOAD, domain] += tables.requests[switch]
    state.domains[NEW_SIZE, domain] += 1
    state.new_owner[switch] = domain
    state.moved[state.counts[MOVED]] = switch
    state.counts[MOVED] += domain != state.owner[switch]
    touch(state, domain)


@inner
def relocate(state: State, domain: int, site: int) -> None:
    """To a satellite that has no controller. A change holds at most one relocation."""
    state.new_site[domain] = site
    touch(state, domain)


@inner
def price(tables: Tables, state: State) -> float:
    """What the change adds to the objective."""
    domains, totals, change, squares = state.domains, state.totals, 0.0, 0.0
    for at in range(state.counts[MOVED]):
        switch = state.moved[at]
        change += tables.pair[state.new_site[state.new_owner[switch]], switch]
        change -= tables.pair[state.site[state.owner[switch]], switch]
    for at in range(state.counts[TOUCHED]):
        domain = index(state.touched[at])
        load, new_load = domains[LOAD, domain], domains[NEW_LOAD, domain]
        squares += (new_load - load) * (new_load + load - 2 * totals[MEAN])
        change += crowding(tables, domains[NEW_SIZE, domain], new_load)
        change -= crowding(tables, domains[SIZE, domain], load)
        domains[NEW_WAIT, domain] = _new_wait(tables, state, domain)
        change += domains[NEW_WAIT, domain] - domains[WAIT, domain]
        if state.new_site[domain] != state.site[domain]:
            change += _relocation(tables, state, domain)
    totals[NEW_VARIANCE] = totals[VARIANCE] + squares / len(state.site)
    if totals[NEW_VARIANCE] < 1e-6 * totals[MEAN] ** 2:  # A root near 0 magnifies rounding errors.
        totals[NEW_VARIANCE] = _new_variance(state)
    totals[NEW_BALANCE] = tables.balance_weight * root(totals[NEW_VARIANCE])
    return float(change + totals[NEW_BALANCE] - totals[BALANCE])


@inner
def keep(state: State, change: float) -> None:
    """Apply the change that was just priced."""
    domains, totals = state.domains, state.totals
    for at in range(state.counts[MOVED]):
        switch = state.moved[at]
        old, new = state.owner[switch], state.new_owner[switch]
        domains[SIZE, old] -= 1
        last = state.members[old, int(domains[SIZE, old])]
        state.members[old, state.place[switch]] = last
        state.place[last] = state.place[switch]
        state.place[switch] = int(domains[SIZE, new])
        state.members[new, state.place[switch]] = switch
        domains[SIZE, new] += 1
        state.owner[switch] = new
    for at in range(state.counts[TOUCHED]):
        domain = state.touched[at]
        state.hosted[state.site[domain]] = NONE
        state.site[domain] = state.new_site[domain]
        state.hosted[state.site[domain]] = domain
        domains[LOAD, domain], domains[WAIT, domain] = domains[NEW_LOAD, domain], domains[NEW_WAIT, domain]
        state.is_touched[domain] = 0
    totals[OBJECTIVE] += change
    totals[VARIANCE], totals[BALANCE] = totals[NEW_VARIANCE], totals[NEW_BALANCE]
    state.counts[MOVED] = state.counts[TOUCHED] = 0


@inner
def drop(state: State) -> None:
    for at in range(state.counts[MOVED]):
        state.new_owner[state.moved[at]] = state.owner[state.moved[at]]
    for at in range(state.counts[TOUCHED]):
        domain = state.touched[at]
        state.new_site[domain] = state.site[domain]
        state.domains[NEW_LOAD, domain] = state.domains[LOAD, domain]
        state.domains[NEW_SIZE, domain] = state.domains[SIZE, domain]
        state.is_touched[domain] = 0
    state.counts[MOVED] = state.counts[TOUCHED] = 0


@inner
def _relocation(tables: Tables, state: State, domain: int) -> float:
    """The change in migration and sync, and for the switches that follow their controller."""
    old, new = state.site[domain], state.new_site[domain]
    change, apart_ms = tables.site[new] - tables.site[old], -tables.delay_ms[new, old]
    for at in range(int(state.domains[SIZE, domain])):
        switch = state.members[domain, at]
        if state.new_owner[switch] == domain:
            change += tables.pair[new, switch] - tables.pair[old, switch]
    for other in range(len(state.site)):
        apart_ms += tables.delay_ms[new, state.site[other]] - tables.delay_ms[old, state.site[other]]
    return float(change + 2 * tables.sync_weight * apart_ms)


@inner
def _new_wait(tables: Tables, state: State, domain: int) -> float:
    site, cost = state.new_site[domain], 0.0
    work_ms = wait_ms(tables, site, state.domains[NEW_LOAD, domain])
    if work_ms > 0:
        for at in range(int(state.domains[SIZE, domain])):
            if state.new_owner[state.members[domain, at]] == domain:
                cost += wait_cost(tables, site, state.members[domain, at], work_ms)
        for at in range(state.counts[MOVED]):
            if state.new_owner[state.moved[at]] == domain:
                cost += wait_cost(tables, site, state.moved[at], work_ms)
    return cost


@inner
def _new_variance(state: State) -> float:
    squares = 0.0
    for domain in range(len(state.site)):
        squares += (state.domains[NEW_LOAD, domain] - state.totals[MEAN]) ** 2
    return squares / len(state.site)
