"""Plays a range of slots whose decisions were made elsewhere."""

from collections.abc import Sequence

from mgmt_plane.placement.given import named
from mgmt_plane.planning.checkpoint import OpenSlot
from mgmt_plane.planning.planner import Planner, Proposal, SlotState, Unchanged
from mgmt_plane.planning.watchdog import GuardedSolver
from mgmt_plane.scenario import Scenario


class Replay(Planner):
    """`decided` has the slots, and the one before them if there is one.

    Every question about a slot gets its one decision, so a controller that crashes starts again in place.
    """

    def __init__(self, scenario: Scenario, seed: int, slots: range, decided: Sequence[OpenSlot]) -> None:
        self._slots, self._decided = slots, {one.state.slot: one for one in decided}
        self._stand_in = GuardedSolver(named(Unchanged()), scenario, seed)
        super().__init__(scenario, self.first().policy.solver, seed)

    @property
    def slots(self) -> range:
        return self._slots

    def solver(self, name: str) -> GuardedSolver:
        return self._stand_in

    def first(self) -> SlotState:
        return self._decided[min(self._decided)].state

    def propose(self, state: SlotState, *, limit_s: float | None = None, fall_back: bool = True) -> Proposal:
        slot = self._decided[state.slot]
        return Proposal(
            slot.state, self.build_problem(slot.state), slot.decision, slot.solve_ms, slot.warnings
        )
