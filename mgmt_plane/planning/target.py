"""Finds the fewest controllers that keep a slot's mean response within the target.

Any solver will do, since it is asked for one number of controllers at a time.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

from mgmt_plane.placement.costs import Prediction, predict
from mgmt_plane.placement.feasible import parts
from mgmt_plane.placement.problem import Decision, Problem
from mgmt_plane.scenario.emulation import EmulationSettings

HOLD_SLOTS = 5  # A controller is retired only if none of so many slots, this one included, has needed it.
REST_SLOTS = 2  # After a slot that needed them all, so many go by without a try of fewer.
LOOK_AHEAD_SLOTS = 2  # None is retired that the forecast needs within so many.
# Of the capacity, on the wire. The rest is for sampled flows' further Packet-Ins and the forecast's error.
USABLE_SHARE = 0.95

Judge = Callable[[Problem, Decision], Prediction]


def as_played(problem: Problem, emulation: EmulationSettings) -> Problem:
    """The window alone, at the thinned rates."""
    whole, control, scale = problem.snapshot, problem.control, emulation.load_scale
    played_s = emulation.window_seconds or whole.duration_s
    return replace(
        problem,
        snapshot=replace(
            whole, duration_s=played_s, requests=whole.requests * scale * played_s / whole.duration_s
        ),
        control=control.model_copy(update={"capacity_per_s": control.capacity_per_s * scale}),
        backlog=problem.backlog * (0 if emulation.window_seconds else scale),
    )


def on_the_wire(
    emulation: EmulationSettings, variation: float, problem: Problem, decision: Decision
) -> Prediction:
    """`variation` is the variance of service times over their squared mean, which lengthens the waits."""
    played = as_played(problem, emulation)
    changes = {"queue_model": "steady", "capacity_per_s": USABLE_SHARE * played.control.capacity_per_s}
    steady = predict(replace(played, control=played.control.model_copy(update=changes)), decision)
    return Prediction(steady.response_ms + variation * steady.queue_ms, (1 + variation) * steady.queue_ms)


def cause_of_miss(problem: Problem, decision: Decision) -> str:
    """Distance, if controllers of any capacity would miss the target too."""
    unlimited = problem.control.model_copy(
        update={"capacity_per_s": math.inf, "rho_ms": 0, "queue_model": "paper"}
    )
    distance_ms = predict(replace(problem, control=unlimited), decision).response_ms
    return "distance" if distance_ms > (problem.control.target_ms or math.inf) else "capacity"


class CountSearch:
    """The decisions for one slot, by their number of controllers. Each is made when it is first needed."""

    def __init__(self, problem: Problem, solve: Callable[[Problem], Decision], judge: Judge) -> None:
        self._problem, self._solve, self._judge = problem, solve, judge
        self._tried: dict[int, tuple[float, Decision]] = {}
        control, snapshot = problem.control, problem.snapshot
        self._target_ms = control.target_ms or math.inf
        self._most = max(1, min(control.max_controllers, len(problem.hosts)))
        # With fewer, the mean wait behind the overload would exceed the target by itself.
        each = problem.capacity_range_per_s[1] * (snapshot.duration_s + 2 * self._target_ms / 1000)
        needed = math.ceil(snapshot.requests.sum() / each)
        self._fewest = min(
            self._most, max(control.min_controllers, len(problem.pinned), len(parts(snapshot)), needed)
        )

    def meets(self, count: int) -> bool:
        if count < self._fewest:
            return False
        if (count := min(count, self._most)) not in self._tried:
            control = self._problem.control.model_copy(update={"controllers": count})
            decision = self._solve(replace(self._problem, control=control))
            self._tried[count] = self._judge(self._problem, decision).response_ms, decision
        return self._tried[count][0] <= self._target_ms

    def need(self, guess: int) -> int:
        """The fewest that meet the target, or else the most. It takes ever longer steps from the guess."""
        failing, enough, step = self._fewest - 1, self._most, 1
        count = min(max(guess, self._fewest), self._most)
        while enough - failing > 1:
            if self.meets(count):
                enough, count = count, max(count - step, failing + 1)
            else:
                failing, count = count, min(count + step, enough - 1)
            step *= 2
            if step > 2 and self._fewest <= failing and enough in self._tried:
                count = (failing + enough) // 2
        return enough

    def needs(self, earlier: Mapping[int, int], later: Iterable["CountSearch"]) -> dict[int, int]:
        """By slot, the numbers that keep controllers in place: of recent slots, this and `later` ones."""
        slot, previous = self._problem.snapshot.slot, self._problem.previous
        needs = {when: min(need, self._most) for when, need in earlier.items() if when > slot - HOLD_SLOTS}
        held, before = (
            max(needs.values(), default=1),
            min(self._most, len(previous.controllers) if previous else 0),
        )
        resting = any(need == held and when >= slot - REST_SLOTS for when, need in needs.items())
        if resting and held >= before and self.meets(held):
            return needs
        guess = held if resting else needs.get(slot - 1, held - 1)
        needs[slot] = self.need(guess)
        count = max(needs.values())
        for search in later:
            while count < before and not search.meets(count):
                needs[search._problem.snapshot.slot] = count = count + 1
        return needs

    def decide(self, count: int) -> Decision:
        """With so many controllers, or the nearest number that meets the target, or else the best."""
        if not self.meets(count) and count < self._most:
            self.meets(count := count + 1)  # A solver may do worse with more, by chance.
        met = [tried for tried, (ms, _) in self._tried.items() if ms <= self._target_ms]
        if not met:
            return min(self._tried.values(), key=lambda tried: tried[0])[1]
        return self._tried[min(met, key=lambda tried: abs(tried - count))][1]
