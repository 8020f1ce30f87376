"""A decision under search, and a change to it that can be priced, then kept or dropped.

Domains are numbered up to the most controllers allowed, and one that has no controller is closed. Moves edit
the `new_` arrays through `give` and `relocate`. Only `price` decides what a change costs, so a move may
guess as roughly as it likes.
"""

from typing import NamedTuple

import numpy as np

from mgmt_plane.arrays import Floats, Ints
from mgmt_plane.placement.kernels import index, inner, root
from mgmt_plane.placement.tables import Genes, Tables, wait_cost, wait_ms

NONE = 2**16 - 1  # The site of a closed domain, and the domain of a satellite without a controller.
NO_MOVE = -1.0  # What a move returns in place of the price that it may cost, if it changed nothing

# Rows of State.domains, each with one entry per domain.
LOAD, SIZE, WAIT, NEW_LOAD, NEW_SIZE, NEW_WAIT = range(6)
# Entries of State.totals. SPREAD is the summed square of the loads' distance from their mean.
OBJECTIVE, SPREAD, BALANCE, NEW_SPREAD, NEW_BALANCE, TRAFFIC = range(6)
# Entries of State.counts.
OPEN, NEW_OPEN, MOVED, TOUCHED = range(4)


class State(NamedTuple):
    site: Genes  # per domain
    new_site: Genes
    owner: Genes  # per switch: its domain
    new_owner: Genes
    hosted: Genes  # per satellite: the domain whose controller it hosts
    members: Genes  # (domains, N): the first SIZE entries of a row count
    place: Genes  # per switch: where it stands in `members`
    moved: Genes  # the first MOVED: switches that the change gives away
    touched: Genes  # the first TOUCHED: domains that the change alters
    is_touched: Genes
    domains: Floats
    totals: Floats
    counts: Ints


def empty_state(satellites: int, most: int) -> State:
    def ids(length: int, value: int = NONE) -> Genes:
        return np.full(length, value, np.uint16)

    return State(
        site=ids(most),
        new_site=ids(most),
        owner=ids(satellites),
        new_owner=ids(satellites),
        hosted=ids(satellites),
        members=np.empty((most, satellites), np.uint16),
        place=ids(satellites),
        moved=ids(satellites),
        touched=ids(most),
        is_touched=ids(most, 0),
        domains=np.zeros((6, most)),
        totals=np.zeros(6),
        counts=np.zeros(4, np.int64),
    )


@inner
def adopt(tables: Tables, state: State, site: Genes, owner: Genes) -> None:
    """Start from a decision, and score it in full."""
    domains, total, traffic, count = state.domains, 0.0, 0.0, 0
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
        if site[domain] != NONE:
            count += 1
            state.hosted[site[domain]] = domain
            total += tables.site[site[domain]] + crowding(tables, size, load) + domains[WAIT, domain]
            for other in range(domain):
                if site[other] != NONE:
                    total += 2 * tables.sync_weight * tables.delay_ms[site[domain], site[other]]
    state.counts[OPEN] = state.counts[NEW_OPEN] = count
    state.totals[TRAFFIC] = traffic
    state.totals[SPREAD] = _new_spread(state)
    state.totals[BALANCE] = tables.balance_weight * root(state.totals[SPREAD] / count)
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
    """NONE closes the domain, which must then lose all its switches."""
    state.counts[NEW_OPEN] += int(site != NONE) - int(state.new_site[domain] != NONE)
    state.new_site[domain] = site
    touch(state, domain)


@inner
def price(tables: Tables, state: State) -> float:
    """What the change adds to the objective."""
    domains, totals = state.domains, state.totals
    change, spread, mean = 0.0, totals[SPREAD], totals[TRAFFIC] / state.counts[OPEN]
    for at in range(state.counts[MOVED]):
        switch = state.moved[at]
        change += tables.pair[state.new_site[state.new_owner[switch]], switch]
        change -= tables.pair[state.site[state.owner[switch]], switch]
    afresh = False
    for at in range(state.counts[TOUCHED]):
        domain = index(state.touched[at])
        load, new_load = domains[LOAD, domain], domains[NEW_LOAD, domain]
        spread += (new_load - load) * (new_load + load - 2 * mean)
        change += crowding(tables, domains[NEW_SIZE, domain], new_load)
        change -= crowding(tables, domains[SIZE, domain], load)
        domains[NEW_WAIT, domain] = _new_wait(tables, state, domain)
        change += domains[NEW_WAIT, domain] - domains[WAIT, domain]
        if state.new_site[domain] != state.site[domain]:
            change += _relocation(tables, state, domain)
            afresh = True
    # The mean moves with the number of controllers, and a root near 0 magnifies rounding errors.
    if afresh or spread < 1e-6 * mean * mean:
        spread = _new_spread(state)
    totals[NEW_SPREAD] = spread
    totals[NEW_BALANCE] = tables.balance_weight * root(spread / state.counts[NEW_OPEN])
    return float(change + totals[NEW_BALANCE] - totals[BALANCE])


@inner
def keep(state: State, change: float) -> None:
    """Apply the change that was just priced."""
    domains = state.domains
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
        if state.site[domain] != NONE and state.hosted[state.site[domain]] == domain:
            state.hosted[state.site[domain]] = NONE
        state.site[domain] = state.new_site[domain]
        if state.site[domain] != NONE:
            state.hosted[state.site[domain]] = domain
        domains[LOAD, domain], domains[WAIT, domain] = domains[NEW_LOAD, domain], domains[NEW_WAIT, domain]
        state.is_touched[domain] = 0
    state.totals[OBJECTIVE] += change
    state.totals[SPREAD], state.totals[BALANCE] = state.totals[NEW_SPREAD], state.totals[NEW_BALANCE]
    state.counts[OPEN] = state.counts[NEW_OPEN]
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
    state.counts[NEW_OPEN] = state.counts[OPEN]
    state.counts[MOVED] = state.counts[TOUCHED] = 0


@inner
def _relocation(tables: Tables, state: State, domain: int) -> float:
    """The change in migration and sync, and for the switches that follow their controller."""
    old, new = state.site[domain], state.new_site[domain]
    change = apart_ms = 0.0
    if old != NONE and new != NONE:
        for at in range(int(state.domains[SIZE, domain])):
            switch = state.members[domain, at]
            if state.new_owner[switch] == domain:
                change += tables.pair[new, switch] - tables.pair[old, switch]
    for other in range(len(state.site)):
        # As if the controllers moved one after another, in the order of their domains.
        there = state.new_site[other] if other < domain else state.site[other]
        if other != domain and there != NONE:
            apart_ms += tables.delay_ms[new, there] if new != NONE else 0.0
            apart_ms -= tables.delay_ms[old, there] if old != NONE else 0.0
    change += (tables.site[new] if new != NONE else 0.0) - (tables.site[old] if old != NONE else 0.0)
    return change + 2 * tables.sync_weight * apart_ms


@inner
def _new_wait(tables: Tables, state: State, domain: int) -> float:
    site, cost = state.new_site[domain], 0.0
    work_ms = 0.0 if site == NONE else wait_ms(tables, site, state.domains[NEW_LOAD, domain])
    if work_ms > 0:
        for at in range(int(state.domains[SIZE, domain])):
            if state.new_owner[state.members[domain, at]] == domain:
                cost += wait_cost(tables, site, state.members[domain, at], work_ms)
        for at in range(state.counts[MOVED]):
            if state.new_owner[state.moved[at]] == domain:
                cost += wait_cost(tables, site, state.moved[at], work_ms)
    return cost


@inner
def _new_spread(state: State) -> float:
    spread, mean = 0.0, state.totals[TRAFFIC] / state.counts[NEW_OPEN]
    for domain in range(len(state.site)):
        if state.new_site[domain] != NONE:
            spread += (state.domains[NEW_LOAD, domain] - mean) ** 2
    return spread
