"""Scores a decision in full, and a change to it from the parts that it touches alone."""

from mgmt_plane.placement.anneal.state import (
    BALANCE,
    HELD,
    LOAD,
    MEAN,
    MOVED,
    NEW_BALANCE,
    NEW_LOAD,
    NEW_SIZE,
    NEW_VARIANCE,
    NEW_WAIT,
    NONE,
    OBJECTIVE,
    SIZE,
    TOUCHED,
    VARIANCE,
    WAIT,
    SearchState,
    crowding,
)
from mgmt_plane.placement.kernels import index, inner, root
from mgmt_plane.placement.queues import STEADY
from mgmt_plane.placement.tables import (
    ENTERING,
    LEAVING,
    LINKS,
    PIECES,
    Genes,
    Tables,
    border_cost,
    switches,
    wait_cost,
    wait_ms,
)


@inner
def adopt(tables: Tables, state: SearchState, site: Genes, owner: Genes) -> None:
    """Start from a decision, and score it in full."""
    domains, total, traffic = state.domains, border_cost(tables, site, owner), 0.0
    for domain in range(len(site)):
        state.site[domain] = state.new_site[domain] = site[domain]
        domains[NEW_LOAD, domain] = domains[NEW_SIZE, domain] = 0.0
        state.counts[HELD + domain] = 0
    for piece in range(len(owner)):
        home = state.owner[piece] = state.new_owner[piece] = owner[piece]
        state.place[piece] = state.counts[HELD + home]
        state.members[home, state.place[piece]] = piece
        state.counts[HELD + home] += 1
        domains[NEW_LOAD, home] += tables.requests[piece]
        traffic += tables.requests[piece]
        total += tables.pair[site[home], piece]
    for candidate in range(len(tables.site)):
        state.hosted[candidate], state.apart_ms[candidate] = NONE, 0.0
    for switch in range(switches(tables)):
        domains[NEW_SIZE, owner[switch]] += 1
        total += _count_helpers(tables, state, site, owner, switch, 1.0)
    for domain in range(len(site)):
        load = domains[LOAD, domain] = domains[NEW_LOAD, domain]
        size = domains[SIZE, domain] = domains[NEW_SIZE, domain]
        domains[WAIT, domain] = _new_wait(tables, state, domain)
        here = site[domain]
        state.hosted[here] = domain
        total += tables.site[here] + crowding(tables, size, load) + domains[WAIT, domain]
        total += 2 * tables.sync_weight * state.apart_ms[here]  # To the controllers before it
        for other in range(len(state.apart_ms)):
            state.apart_ms[other] += tables.delay_ms[here, other]
    state.totals[MEAN] = traffic / len(site)
    state.totals[VARIANCE] = _new_variance(state)
    state.totals[BALANCE] = tables.balance_weight * root(state.totals[VARIANCE])
    state.totals[OBJECTIVE] = total + state.totals[BALANCE]


@inner
def price(tables: Tables, state: SearchState) -> float:
    """What the change adds to the objective."""
    domains, totals, change, squares = state.domains, state.totals, 0.0, 0.0
    for at in range(state.counts[MOVED]):
        piece = state.moved[at]
        change += tables.pair[state.new_site[state.new_owner[piece]], piece]
        change -= tables.pair[state.site[state.owner[piece]], piece]
    if is_tied(tables):
        for at in range(state.counts[MOVED]):
            change += _ties_change(tables, state, index(state.moved[at]))
    for at in range(state.counts[TOUCHED]):
        domain = index(state.touched[at])
        load, new_load = domains[LOAD, domain], domains[NEW_LOAD, domain]
        squares += (new_load - load) * (new_load + load - 2 * totals[MEAN])
        change += crowding(tables, domains[NEW_SIZE, domain], new_load)
        change -= crowding(tables, domains[SIZE, domain], load)
        domains[NEW_WAIT, domain] = _new_wait(tables, state, domain)
        change += domains[NEW_WAIT, domain] - domains[WAIT, domain]
        if state.new_site[domain] != state.site[domain]:
            change += relocation_cost(tables, state, index(state.site[domain]), index(state.new_site[domain]))
    totals[NEW_VARIANCE] = totals[VARIANCE] + squares / len(state.site)
    if totals[NEW_VARIANCE] < 1e-6 * totals[MEAN] ** 2:  # A root near 0 magnifies rounding errors.
        totals[NEW_VARIANCE] = _new_variance(state)
    totals[NEW_BALANCE] = tables.balance_weight * root(totals[NEW_VARIANCE])
    return float(change + totals[NEW_BALANCE] - totals[BALANCE])


@inner
def relocation_cost(tables: Tables, state: SearchState, old: int, new: int) -> float:
    """The change in migration and sync."""
    apart_ms = state.apart_ms[new] - state.apart_ms[old] - tables.delay_ms[old, new]
    return float(tables.site[new] - tables.site[old] + 2 * tables.sync_weight * apart_ms)


@inner
def is_tied(tables: Tables) -> bool:
    """Whether a piece's cost depends on where others are: its neighbours, or the rest of its switch."""
    return len(tables.neighbour) + len(tables.joining) > 0


@inner
def ties(tables: Tables, state: SearchState, piece: int, domain: int) -> float:
    """For the moves' guesses: that cost of the piece in this domain, among those that are not lifted."""
    site, switch, cost = state.new_site[domain], tables.switch[piece], 0.0
    if piece != switch:
        joined = state.new_owner[switch] == domain
        for other in range(tables.firsts[PIECES, switch], tables.firsts[PIECES, switch + 1]):
            joined |= other != piece and state.new_owner[other] == domain
        return 0.0 if joined else float(tables.joining[piece - switches(tables), site])
    for link in range(tables.firsts[LINKS, switch], tables.firsts[LINKS, switch + 1]):
        other = tables.neighbour[link]
        theirs = state.new_owner[other]
        if theirs != domain and theirs != NONE:
            cost += tables.crossing[ENTERING, link] * tables.delay_ms[site, switch]
            cost += tables.crossing[LEAVING, link] * tables.delay_ms[state.new_site[theirs], other]
    return cost


@inner
def _ties_change(tables: Tables, state: SearchState, piece: int) -> float:
    """A link, or a shared switch, is charged to the first of its pieces that moves."""
    switch, change = tables.switch[piece], 0.0
    if piece == switch:
        for link in range(tables.firsts[LINKS, switch], tables.firsts[LINKS, switch + 1]):
            if tables.neighbour[link] > switch or not _moves(state, tables.neighbour[link]):
                change += _link_cost(tables, state.new_site, state.new_owner, switch, link)
                change -= _link_cost(tables, state.site, state.owner, switch, link)
    elif _moves(state, switch):
        return 0.0
    for other in range(tables.firsts[PIECES, switch], piece):
        if _moves(state, other):
            return 0.0
    change += _count_helpers(tables, state, state.site, state.owner, switch, -1.0)
    return change + _count_helpers(tables, state, state.new_site, state.new_owner, switch, 1.0)


@inner
def _moves(state: SearchState, piece: int) -> bool:
    return bool(state.new_site[state.new_owner[piece]] != state.site[state.owner[piece]])


@inner
def _link_cost(tables: Tables, site: Genes, owner: Genes, switch: int, link: int) -> float:
    other = tables.neighbour[link]
    if owner[switch] == owner[other]:
        return 0.0
    entering = tables.crossing[ENTERING, link] * tables.delay_ms[site[owner[switch]], switch]
    return float(entering + tables.crossing[LEAVING, link] * tables.delay_ms[site[owner[other]], other])


@inner
def _count_helpers(
    tables: Tables, state: SearchState, site: Genes, owner: Genes, switch: int, sign: float
) -> float:
    """Adds `sign` to the new size of each helper's domain, and gives `sign` times their reassignments."""
    first, cost = tables.firsts[PIECES, switch], 0.0
    for piece in range(first, tables.firsts[PIECES, switch + 1]):
        counted = owner[piece] == owner[switch]
        for other in range(first, piece):
            counted |= owner[other] == owner[piece]
        if not counted:
            state.domains[NEW_SIZE, owner[piece]] += sign
            cost += sign * tables.joining[piece - switches(tables), site[owner[piece]]]
    return cost


@inner
def _new_wait(tables: Tables, state: SearchState, domain: int) -> float:
    site, load, cost = index(state.new_site[domain]), state.domains[NEW_LOAD, domain], 0.0
    work_ms = wait_ms(tables, site, load)
    if tables.queue == STEADY:
        return float(tables.request_weight * load * work_ms)
    if work_ms > 0:
        for at in range(state.counts[HELD + domain] if site == state.site[domain] else 0):
            if state.new_owner[state.members[domain, at]] == domain:
                cost += wait_cost(tables, site, index(state.members[domain, at]), work_ms)
        for at in range(state.counts[MOVED]):
            if state.new_owner[state.moved[at]] == domain:
                cost += wait_cost(tables, site, index(state.moved[at]), work_ms)
    return cost


@inner
def _new_variance(state: SearchState) -> float:
    squares = 0.0
    for domain in range(len(state.site)):
        squares += (state.domains[NEW_LOAD, domain] - state.totals[MEAN]) ** 2
    return squares / len(state.site)
