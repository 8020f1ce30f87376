"""What a solver sees, as arrays between 0 and 1."""

from collections.abc import Callable, Sequence

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mgmt_plane.errors import InputError
from mgmt_plane.placement.problem import Problem
from mgmt_plane.runtime.arrays import Floats
from mgmt_plane.scenario.terms import TERMS

Observation = dict[str, NDArray[np.float32]]
DELAY_UNIT_MS = 50.0


def observe(problem: Problem, keys: Sequence[str]) -> Observation:
    return {key: _FEATURES[key](problem).astype(np.float32) for key in keys}


def observation_space(problem: Problem, keys: Sequence[str]) -> spaces.Dict:
    if not keys or not set(keys) <= set(KEYS):
        raise InputError(f"observe: choose from {', '.join(KEYS)}, not {keys!r:.100}")
    return spaces.Dict({key: spaces.Box(0, 1, one.shape) for key, one in observe(problem, keys).items()})


def _squashed(values: Floats, unit: float) -> Floats:
    """`unit` becomes a half. Unlike clipping, this loses nothing of an overload."""
    return values / (values + unit)


def _per_controller(problem: Problem) -> float:
    return problem.control.capacity_per_s * problem.snapshot.duration_s


def _marks(problem: Problem, ids: Sequence[int] | frozenset[int]) -> Floats:
    marks = np.zeros(problem.snapshot.candidates)
    marks[list(ids)] = 1
    return marks


def _masters(problem: Problem) -> Floats:
    if problem.previous is None:
        return np.zeros(problem.snapshot.satellites)
    return np.asarray((np.array(problem.previous.assignment) + 1) / problem.snapshot.candidates)


def _positions(problem: Problem) -> Floats:
    positions_km = problem.snapshot.positions_km
    radius_km = np.sqrt((positions_km**2).sum(axis=1).max()) or 1
    return np.asarray(0.5 + 0.5 * positions_km / radius_km)


def _time_of_day(problem: Problem) -> Floats:
    time = problem.snapshot.time
    angle = 2 * np.pi * (time.timestamp() % 86_400) / 86_400
    return np.array([0.5 + 0.5 * np.sin(angle), 0.5 + 0.5 * np.cos(angle)])


_FEATURES: dict[str, Callable[[Problem], Floats]] = {
    "assignment": _masters,
    "backlog": lambda problem: _squashed(problem.backlog, _per_controller(problem)),
    "capacity": lambda problem: _squashed(problem.capacities_per_s, problem.control.capacity_per_s),
    "controllers": lambda problem: _marks(problem, problem.previous.controllers if problem.previous else ()),
    "delays": lambda problem: _squashed(problem.snapshot.paths.delay_ms, DELAY_UNIT_MS),
    "excluded": lambda problem: _marks(problem, problem.excluded),
    "pinned": lambda problem: _marks(problem, problem.pinned),
    "positions": _positions,
    "requests": lambda problem: _squashed(problem.snapshot.requests, _per_controller(problem)),
    "time": _time_of_day,
    "weights": lambda problem: _squashed(
        np.array([getattr(problem.weights, one.weight) for one in TERMS]), 1
    ),
}
KEYS = tuple(_FEATURES)
