"""The kinds of action, and the decision that each action stands for."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from gymnasium import spaces

from mgmt_plane.errors import DecisionInputError, InputError
from mgmt_plane.placement.problem import Decision, Problem, Solver
from mgmt_plane.placement.solvers import make_solver
from mgmt_plane.runtime.arrays import Ints
from mgmt_plane.scenario import Scenario

KINDS = "placement", "assignment", "count"


@dataclass(frozen=True)
class Actions:
    kind: str
    candidates: int
    satellites: int
    most: int  # Controllers.

    @property
    def sizes(self) -> Ints:
        """How many values each entry of an action can take."""
        if self.kind == "count":
            return np.array(self.most + 1)
        switches = self.satellites if self.kind == "assignment" else 0
        return np.repeat([self.candidates, self.most], [self.most, switches])

    def space(self) -> spaces.Space[Any]:
        return spaces.Discrete(self.most + 1) if self.kind == "count" else spaces.MultiDiscrete(self.sizes)

    def checked(self, action: Any) -> Ints:
        """A copy, so that the agent may reuse its array."""
        sizes = self.sizes
        try:
            values = np.asarray(action).reshape(sizes.shape)
            if ((values >= 0) & (values < sizes) & (values % 1 == 0)).all():
                return values.astype(np.int64)
        except (TypeError, ValueError):
            pass
        raise DecisionInputError(f"action: {action!r:.100} is not in the action space, {self.space()!s:.100}")

    def of(self, decision: Decision) -> Ints:
        """Shares have no place in an action."""
        sites = list(decision.controllers)
        if self.kind == "count":
            return self.checked(len(sites))
        sites = sites or [0]
        places = {site: at for at, site in enumerate(sites)}
        masters = [places.get(master, 0) for master in decision.assignment if self.kind == "assignment"]
        return self.checked([*sites, *sites[:1] * (self.most - len(sites)), *masters])


class Follower:
    """A solver that does what `action` says. A `Decision` in its place is taken as it is."""

    def __init__(self, actions: Actions, scenario: Scenario, seed: int) -> None:
        self.actions = actions
        self.action: Ints | Decision | None = None
        self._anneal: Solver | None = None
        if actions.kind == "count":
            if scenario.control.controllers != "auto":
                raise InputError(
                    'the policy chooses the number of controllers, so control.controllers must be "auto" '
                    "with no target, as in its environment's `scenario`"
                )
            self._anneal = make_solver("anneal", scenario, seed)

    def solve(self, problem: Problem) -> Decision:
        action, (fewest, most) = self.action, problem.control.bounds
        if isinstance(action, Decision):
            return action
        assert action is not None
        if self._anneal is not None:
            count = min(max(int(action), fewest, len(problem.pinned)), most, len(problem.hosts))
            control = problem.control.model_copy(update={"controllers": count})
            return self._anneal.solve(replace(problem, control=control))
        sites = _mended(problem, action[: self.actions.most].tolist())
        if self.actions.kind == "placement":
            return problem.assign_nearest(set(sites))
        masters = np.array(sites)[action[self.actions.most :]]
        return Decision(tuple(sorted(set(sites))), tuple(masters.tolist()))


def _mended(problem: Problem, sites: list[int]) -> list[int]:
    """While controllers are missing, a repeated one moves to the nearest free place. Any extra ones merge."""
    (fewest, most), delay_ms = problem.control.bounds, problem.snapshot.paths.delay_ms
    kept = list(dict.fromkeys(sites))[:most]
    if fewest <= len(kept) == len(set(sites)):
        return sites
    for at, site in enumerate(sites):
        if site not in kept:
            sites[at] = kept[int(delay_ms[site, kept].argmin())]
        elif len(kept) < fewest and site in sites[:at]:
            nearest = np.argsort(delay_ms[site], kind="stable").tolist()
            sites[at] = next(one for one in nearest if one not in kept)
            kept.append(sites[at])
    return sites
