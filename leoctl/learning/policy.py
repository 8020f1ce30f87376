"""An agent's policy as a solver."""

import secrets
from collections.abc import Callable, Sequence
from typing import Any

from leoctl.learning.actions import Actions, Follower
from leoctl.learning.observations import Observation, observe
from mgmt_plane.errors import InputError
from mgmt_plane.placement.problem import Decision, Problem
from mgmt_plane.scenario import Scenario


class PolicySolver:
    """Makes the solver of each run. It holds no environment, so it can go to another process."""

    def __init__(self, policy: Any, name: str, actions: Actions, keys: Sequence[str]) -> None:
        if not (hasattr(policy, "predict") or callable(policy)):
            raise InputError("policy: give a function of an observation, or a model with `predict`")
        self.name, self._policy, self._actions, self._keys = name, policy, actions, keys
        # Nothing tells one state of training from the next, so no earlier experiment's runs may be reused.
        self._identity = secrets.token_hex()

    def __call__(self, scenario: Scenario, seed: int) -> "_Deciding":
        return _Deciding(self._act, Follower(self._actions, scenario, seed), self._keys)

    def _act(self, observation: Observation) -> Any:
        if hasattr(self._policy, "predict"):
            return self._policy.predict(observation, deterministic=True)[0]
        return self._policy(observation)


class _Deciding:
    def __init__(self, act: Callable[[Observation], Any], follower: Follower, keys: Sequence[str]) -> None:
        self._act, self._follower, self._keys = act, follower, keys

    def solve(self, problem: Problem) -> Decision:
        actions = self._follower.actions
        if (size := problem.snapshot.candidates) != actions.candidates:
            raise InputError(f"the policy is for {actions.candidates} places, and this scenario has {size}")
        self._follower.action = actions.checked(self._act(observe(problem, self._keys)))
        return self._follower.solve(problem)
