"""Anneals a decision with a fixed number of controllers, and watches the clock."""

import math
import time

from mgmt_plane.placement.anneal import halves
from mgmt_plane.placement.anneal.guide import Guide, even_load
from mgmt_plane.placement.anneal.search import Best, restart, search
from mgmt_plane.placement.anneal.state import WAIT, SearchState, empty_state
from mgmt_plane.placement.tables import Tables

ROUNDS_PER_LOOK = 500  # at the clock
ROUNDS_PER_DOMAIN = 16  # before two halves are joined
# Times a domain's share of the objective. Many domains are never all at their best by luck, so end colder.
HOT, COLD = 0.09, 0.05
HOT_WHEN_LARGE, COLD_WHEN_LARGE = 0.14, 0.004
SETTLING = 0.04  # The share of the rounds, at either end, that only go downhill
TUNED_SATELLITES, MAX_COOLINGS = 72, 12
STEPS, STEPS_WHEN_SMALL, STEPS_WHEN_LARGE = 3, 24, 8  # a round


def anneal(tables: Tables, guide: Guide, best: Best, rounds: float, budget_s: float) -> None:
    """Improves `best` in place."""
    deadline, satellites = time.perf_counter() + budget_s, tables.firsts.shape[1] - 1
    guide = guide._replace(level=even_load(tables.requests[guide.by_load], len(best.site)))
    state = empty_state(tables, len(best.site))
    restart(tables, state, best)
    # A small constellation freezes early, so it is cooled several times, from different heats. It also has
    # few ways to be redrawn, and needs more small steps to reach the others.
    times = max(1, min(MAX_COOLINGS, TUNED_SATELLITES // satellites))
    steps = STEPS if times < 4 else STEPS_WHEN_SMALL
    heats = [HOT * 3 ** (again % 6) for again in range(times)]
    run, per_look, cold = search, ROUNDS_PER_LOOK, COLD
    # A site lies in neither half, so both could move a controller there.
    if (
        satellites >= halves.FROM_SATELLITES
        and len(best.site) >= halves.FROM_CONTROLLERS
        and not guide.to_site
    ):
        run, per_look, cold = halves.search_halves, ROUNDS_PER_DOMAIN * len(best.site), COLD_WHEN_LARGE
        heats, steps = [HOT_WHEN_LARGE], STEPS_WHEN_LARGE
    left = 1.0
    for share, hot in (
        (SETTLING, 0.0),
        *(((1 - 2 * SETTLING) / times, hot) for hot in heats),
        (SETTLING, 0.0),
    ):
        first_heat, fall = (hot * _domain_share(tables, state, best), cold / hot) if hot else (0.0, 1.0)
        length, started, done = math.ceil(share * rounds), time.perf_counter(), 0
        allowed_s = (deadline - started) * share / left
        while done < length and (spent_s := time.perf_counter() - started) < allowed_s:
            # The clock has a say only in the second half of the time, and only if the rounds lag.
            heat = first_heat * fall ** max(done / length, 2 * spent_s / allowed_s - 1)
            now = min(per_look, length - done)
            run(tables, state, guide, best, now, steps, heat, fall ** (1 / length))
            done += now
        restart(tables, state, best)
        left -= share


def _domain_share(tables: Tables, state: SearchState, best: Best) -> float:
    """The scale of the hills to climb. Costs that can be huge whatever the decision count for little."""
    count = len(best.site)
    sync = tables.sync_weight * tables.delay_ms[best.site[:, None], best.site].sum()
    fixed = 0.99 * state.domains[WAIT].sum() + count * tables.site.min() + sync * (1 - 1 / count)
    return max(0.0, float(best.objective[0] - fixed)) / count
