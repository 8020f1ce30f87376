"""Keeps one decision in force: applies it, changes it for operators, and repairs it when things die."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import asdict, replace

from mgmt_plane.daemon import journal, replanning
from mgmt_plane.daemon.actions import Action, Outcome, Replace
from mgmt_plane.daemon.fleet import Fleet
from mgmt_plane.daemon.pace import Pace
from mgmt_plane.daemon.push import Pusher, PushError
from mgmt_plane.daemon.status import Status, Totals, status_of
from mgmt_plane.errors import InputError, RunError
from mgmt_plane.planning.planner import Planner, Proposal
from mgmt_plane.results.folder import RunFolder
from mgmt_plane.results.records import Phases, SlotRecord

MOST_FAILED_PUSHES_IN_A_ROW = 5
log = logging.getLogger(__name__)


class Reconciler:
    """`save` is called before each push, with `current` and `pusher.version` already set for it."""

    def __init__(
        self,
        planner: Planner,
        fleet: Fleet,
        folder: RunFolder,
        pace: Pace,
        first: Proposal,
        save: Callable[[], None],
    ) -> None:
        self._planner, self._fleet, self._folder, self._pace = planner, fleet, folder, pace
        self.pusher = Pusher(fleet, reserve=lambda _: save())
        self.current, self._save = first, save
        self.totals = Totals()
        self.tidy = False  # No old connection or retiring controller is left.
        self._dilation = 1.0  # Of the links, now.
        self._failures = 0

    def apply(self, proposal: Proposal, dilation: float) -> Phases:
        """Raises PushError if the push fails; `watch` then goes on trying."""
        before, self.current, self.tidy = self.current.decision, proposal, False
        for site in self._fleet.clients.keys() & (
            proposal.outset.policy.faults.controllers | proposal.problem.snapshot.down
        ):
            self._fleet.stop(site)
        self.dilate(dilation)
        self.totals.migrations += len(set(proposal.decision.controllers) - set(before.controllers))
        self.totals.handovers += sum(map(int.__ne__, before.assignment, proposal.decision.assignment))
        return self._push()

    def dilate(self, dilation: float) -> None:
        self._dilation = dilation
        self._fleet.testbed.set_links(self.current.problem.snapshot, dilation)

    def act(self, action: Action) -> Outcome:
        """Raises InputError for a refusal, which changes nothing."""
        since, before = time.monotonic(), self.current
        request = action.request.model_dump(mode="json", exclude_defaults=True)
        try:
            after = replanning.replan(self._planner, before, action)
            preview = isinstance(action.request, Replace) and action.request.dry_run
            phases = None if preview else self.apply(after, self._dilation)
            after = after if preview else self.current  # With the push's warnings.
        except (InputError, PushError) as error:
            journal.record_refusal(self._folder, action.name, request, before.outset.slot, str(error))
            raise
        outcome = replanning.outcome(action.name, request, before, after, phases, since)
        journal.record_outcome(self._folder, outcome)
        return outcome

    def watch(self) -> None:
        """Call often."""
        since, before = time.monotonic(), self.current
        self._fleet.refresh()
        died = self._fleet.take_deaths()
        if died:
            self.totals.crashes += len(died)
            log.warning("controller died", extra={"satellites": sorted(died)})
        try:
            if died:
                # A push that was under way has already started its own dead controllers again.
                crashed = died.intersection(before.decision.controllers) - self._fleet.clients.keys()
                after = replanning.without(self._planner, before, crashed) if crashed else before
                phases, request = self.apply(after, self._dilation), {"controllers": sorted(died)}
                outcome = replanning.outcome("recover", request, before, after, phases, since)
                journal.record_outcome(self._folder, outcome)
            elif not self._in_force():
                self._push()
            else:
                self.tidy = self.tidy or self.pusher.tidy(before.decision)
        except PushError:
            self.tidy = False

    def status(self, latest: SlotRecord | None) -> Status:
        totals, version = deepcopy(self.totals), self.pusher.version
        return status_of(self.current, self._fleet, self._pace, latest, totals, version, self._in_force())

    def _in_force(self) -> bool:
        return not self._failures and self.pusher.in_force(self.current.decision)

    @contextmanager
    def _connectable(self) -> Iterator[float]:
        """Shortens the links for a push whose switches could otherwise never connect."""
        wanted = self._dilation
        most = self.pusher.most_dilation(self.current.problem.snapshot, self.current.decision)
        if wanted <= most:
            yield wanted
            return
        warning = f"links were dilated by only {most:.1f} during a push, so measured responses are too short"
        log.warning(warning, extra={"slot": self.current.outset.slot})
        self.current = replace(self.current, warnings=(*self.current.warnings, warning))
        self._save()
        self.dilate(most)
        try:
            yield most
        finally:
            self.dilate(wanted)

    def _push(self) -> Phases:
        problem, self.tidy = self.current.problem, False
        capacity_per_s = problem.control.capacity_per_s * self._pace.rate_factor
        try:
            with self._connectable() as dilation:
                phases = self.pusher.push(problem.snapshot, self.current.decision, capacity_per_s, dilation)
        except PushError as error:
            self._failures += 1
            self.totals.failed_pushes += 1
            if self._failures == MOST_FAILED_PUSHES_IN_A_ROW:
                raise RunError(f"giving up: {error}") from None
            raise
        self._failures = 0
        log.info(
            "pushed", extra={"slot": problem.snapshot.slot, "version": self.pusher.version, **asdict(phases)}
        )
        return phases
