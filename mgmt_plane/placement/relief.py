"""Takes load off overloaded controllers with as little change as will do, and without a solver."""

from collections import defaultdict

import numpy as np

from mgmt_plane.placement.costs import loads
from mgmt_plane.placement.problem import Decision, Problem, Share

DRAIN_S = 3.0  # An overloaded controller is left the room to work off its backlog in this time.
FULL = 0.95  # The utilisation up to which controllers are filled when no more can be started.
MIN_PIECE = 0.05  # Of a controller's capacity. Less is not worth a new share, or a new controller.
_STEPS = 64  # A switch splits its flows no finer.


def relieve(problem: Problem, decision: Decision, utilisation: float, near_ms: float) -> Decision:
    """Relieves the controllers that have a backlog or more load than capacity, and retires none.

    It shifts shares, then switches, and then starts controllers, until none is above the `utilisation`.
    A switch goes to a controller whose round trip exceeds `near_ms` only as a last resort.
    """
    load = _Serving(problem, decision)
    hot = [
        site
        for site in decision.controllers
        if problem.backlog[site] or load.per_s[site] > load.capacities[site]
    ]
    for site in sorted(hot, key=lambda site: -problem.backlog[site]):
        load.shed(site, utilisation, near_ms)
        while load.excess(site, utilisation) > load.least and load.start_for(site, utilisation):
            pass
        load.shed(site, FULL, np.inf)
    return load.decision() if load.moved else decision


class _Serving:
    """Who serves which part of each switch, in requests per second."""

    def __init__(self, problem: Problem, decision: Decision) -> None:
        snapshot = problem.snapshot
        self._problem, self._masters = problem, decision.assignment
        self._rates, self._delay_ms = snapshot.requests / snapshot.duration_s, snapshot.paths.delay_ms
        self._sites = list(decision.controllers)
        self._parts: dict[int, dict[int, float]] = defaultdict(dict)
        for switch, site, fraction in zip(*(one.tolist() for one in decision.serving()), strict=True):
            self._parts[switch][site] = fraction
        self.capacities, self.moved = problem.capacities_per_s, False
        self.per_s, self.least = (
            loads(problem, decision) / snapshot.duration_s,
            MIN_PIECE * problem.capacity_range_per_s[0],
        )

    def excess(self, site: int, utilisation: float) -> float:
        """Below 0, it is room."""
        limit = max(0.0, utilisation * self.capacities[site] - self._problem.backlog[site] / DRAIN_S)
        return float(self.per_s[site] - limit)

    def shed(self, site: int, utilisation: float, near_ms: float) -> None:
        for switch in self._served_by(site):
            for other in self._nearest(switch, list(self._parts[switch]), np.inf):
                self._move(switch, site, other, utilisation)
        for switch in self._served_by(site):
            for other in self._nearest(switch, self._sites, near_ms):
                self._move(switch, site, other, utilisation)

    def start_for(self, site: int, utilisation: float) -> bool:
        """Beside the busiest switch that a new controller could take some of."""
        if len(self._sites) >= self._problem.control.bounds[1]:
            return False
        free = sorted(set(self._problem.hosts) - set(self._sites))
        for switch in self._served_by(site):
            for new in self._nearest(switch, free, np.inf)[:1]:
                if self._move(switch, site, new, utilisation):
                    self._sites.append(new)
                    for further in sorted(self._served_by(site), key=lambda one: self._delay_ms[new, one]):
                        self._move(further, site, new, utilisation)
                    return True
        return False

    def decision(self) -> Decision:
        masters, shares = list(self._masters), []
        for switch, parts in self._parts.items():
            if masters[switch] not in parts:
                masters[switch] = max(parts, key=parts.__getitem__)
            shares += [Share(switch, site, part) for site, part in parts.items() if site != masters[switch]]
        return Decision(tuple(sorted(self._sites)), tuple(masters), tuple(sorted(shares)))

    def _served_by(self, site: int) -> list[int]:
        """The heaviest first."""
        mine = [switch for switch, parts in self._parts.items() if site in parts and self._rates[switch]]
        return sorted(mine, key=lambda switch: -self._rates[switch] * self._parts[switch][site])

    def _nearest(self, switch: int, sites: list[int], near_ms: float) -> list[int]:
        delay_ms = self._delay_ms[switch]
        return sorted((site for site in sites if 2 * delay_ms[site] < near_ms), key=delay_ms.__getitem__)

    def _move(self, switch: int, site: int, other: int, utilisation: float) -> bool:
        parts, rate = self._parts[switch], float(self._rates[switch])
        excess, room = self.excess(site, utilisation), -self.excess(other, utilisation)
        if other == site or site not in parts or excess <= 0 or room <= 0:
            return False
        part, sharing = parts[site], self._problem.control.share_switches
        if not sharing and not self.per_s[other] and self.per_s[site] > rate:
            room = max(room, rate)  # A switch that fits nowhere is still better off alone.
        if part * rate > room or (sharing and part * rate > excess + self.least):
            wanted = min(np.ceil(_STEPS * excess / rate), np.floor(_STEPS * room / rate))
            part = float(min(wanted, np.floor(_STEPS * part) - 1)) / _STEPS
            if not sharing or part <= 0 or part * rate < min(self.least, excess):
                return False
            parts[site] -= part
        else:
            del parts[site]
        parts[other] = parts.get(other, 0) + part
        self.per_s[[site, other]] += -part * rate, part * rate
        self.moved = True
        return True
