"""The slot loop on a real network: decide, push, play the load, record.

One thread changes the network. It serves operators and watches the controllers whenever it waits, also for a
slow solver, which runs beside it.
"""

import logging
import math
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial

from pydantic_core import to_jsonable_python

from controllers.timing.clock import REAL_TIME, Clock, finishes
from mgmt_plane.daemon import journal
from mgmt_plane.daemon.arrivals import draw_load, rates_per_s
from mgmt_plane.daemon.control.actions import Outcome
from mgmt_plane.daemon.control.loop import ControlLoop, read
from mgmt_plane.daemon.events import TimedEvents, before_events
from mgmt_plane.daemon.inbox import Inbox
from mgmt_plane.daemon.pushing.fleet import Fleet
from mgmt_plane.daemon.pushing.push import PushError
from mgmt_plane.daemon.pushing.reconciler import Considered, Reconciler
from mgmt_plane.daemon.recording.recorder import Recorder
from mgmt_plane.daemon.resuming import restore
from mgmt_plane.daemon.slots import Phase
from mgmt_plane.daemon.testbed import Testbed, check_supports
from mgmt_plane.errors import InputError
from mgmt_plane.network.faults import Faults
from mgmt_plane.network.snapshot import Snapshot
from mgmt_plane.planning.checkpoint import Checkpoint, load_checkpoint, save_checkpoint
from mgmt_plane.planning.planner import Planner, Proposal
from mgmt_plane.planning.watchdog import UNDISTURBED_S
from mgmt_plane.results.folder import RunFolder
from mgmt_plane.results.records import Incident, SlotRecord
from mgmt_plane.results.window import Window

WATCH_EVERY_S = 0.25
# Beyond this dilation it watches less often, since the answers would take much of so slow a machine.
RARER_FROM_DILATION, MAX_WATCH_EVERY_S = 40, 2.0
LOAD_LEAD_S = 0.1  # Time for a slot's arrivals to reach the generator.
PREPARE_S = 1.5  # In model time, before a slot is due. The solver's time comes on top.
DRAIN_ON_STOP_S = 5.0
EMPTY_WITHIN_S = 60.0
STALLED_AFTER_S = 15.0  # Beyond what a push over dilated links may take.
log = logging.getLogger(__name__)


class Daemon:
    """Plays the remaining slots of the run in `folder`, on a new testbed or one that an earlier daemon left.

    With `may_go_on`, it pauses before each window's load, and after the last, until that answers True.
    """

    def __init__(
        self,
        planner: Planner,
        testbed: Testbed,
        folder: RunFolder,
        dilation: float,
        inbox: Inbox | None = None,
        on_slot: Callable[[SlotRecord], None] = lambda _: None,
        may_go_on: Callable[[], bool] | None = None,
        clock: Clock = REAL_TIME,
    ) -> None:
        self._planner, self._testbed, self._folder, self._on_slot = planner, testbed, folder, on_slot
        check_supports(testbed, planner.scenario.measurements, planner.constellation.ground.stations)
        self._inbox, self._may_go_on, self._clock = inbox or Inbox(clock), may_go_on, clock
        planner.emulated, planner.clock = True, clock
        window = Window.stated_in(planner.scenario, dilation)
        # Each window starts with empty queues, after its push. Otherwise the load never pauses.
        self._windowed = planner.scenario.emulation.window_seconds is not None
        self._fleet = Fleet(testbed, planner.constellation.sites.speeds, clock)
        self.recorder = Recorder(planner, self._fleet, folder, window)
        self._slots = self.recorder.slots
        checkpoint = load_checkpoint(folder)
        if checkpoint is None and self._slots.unrecorded > planner.slots.start:
            raise InputError(f"{folder.path}: state.json is missing, so the run cannot be continued")
        if checkpoint:
            first = restore(checkpoint, planner, self._fleet, self.recorder, folder)
            self._inbox.recall(journal.keyed_outcomes(folder))
        else:
            first = planner.propose(planner.first())
        self._loop = loop = ControlLoop(planner, first)
        self._reconciler = Reconciler(
            planner,
            self._fleet,
            folder,
            window,
            first,
            self._save,
            self.recorder.in_force,
            loop.seen,
            self.recorder.ledger,
            self.recorder.links,
        )
        self._events = TimedEvents(planner, self._reconciler, self._slots, clock, loop.seen, self._end_load)
        self._fleet.on_refresh = self._observe
        self._reconciler.pusher.version = checkpoint.version if checkpoint else 0
        self._latest: SlotRecord | None = None
        self._slow: dict[Future[Outcome], Considered] = {}  # Operators' actions that wait for their solver.
        self._watch_due = WATCH_EVERY_S
        self.stopping = False

    @property
    def current(self) -> Proposal:
        """The decision in force, with its problem."""
        return self._reconciler.current

    def stop(self) -> None:
        """Ends the run early, and records the part of the slot that was played. Safe in a signal handler."""
        self.stopping = True

    def run(self) -> None:
        with self.recorder.pauses, closing(self._fleet), closing(self._inbox):
            proposal = self._lead_in()
            planned: float | None = None
            while proposal is not None and proposal.state.slot < self._planner.slots.stop:
                proposal, planned = self._play_slot(proposal, planned)
            self._wait(lambda: not self.recorder.waiting())
            self._pause()
            if self.stopping:
                self._drain()

    def _lead_in(self) -> Proposal | None:
        """A range of slots that starts late begins with a real hand-over, as it would in the whole run."""
        if self.current.state.slot >= self._planner.slots.start:
            return self.current
        with suppress(PushError):  # The reconciler tries again.
            self._reconciler.apply(self.current, 1)
        self._wait(lambda: self._reconciler.tidy)
        return self._decide_next()

    def _play_slot(self, proposal: Proposal, planned: float | None) -> tuple[Proposal | None, float | None]:
        """Returns the next slot's proposal, and when that slot is due if the load does not pause."""
        slot, slots = proposal.state.slot, self._slots
        self._begin(proposal, planned)
        if self.stopping:
            return None, None
        last = slot + 1 >= self._planner.slots.stop
        if self._windowed:
            self._wait(lambda: slots.phase(slot) in (Phase.RECORDED, Phase.IDLE))
            if slots.phase(slot) is Phase.IDLE and not self.stopping:
                return self.current, None  # Its window is played again.
            return None if last else self._decide_next(), None
        end, window = slots.end(slot), slots.window(slot)
        lead_s = 1 + 3 * proposal.solve_ms / 1000 + window.to_real(PREPARE_S)
        self._wait(until=end if last else end - min(window.real_s / 2, lead_s))
        if self.stopping or last:
            return None, None
        self._schedule(slot + 1, end)
        self._wait(lambda: not self._events.pending, every_s=WATCH_EVERY_S / 5)
        following, based_on = self._decide_next(), self.current
        if following and not self.stopping and self._clock.now() < end:
            self._reconciler.prepare(following, end)
        if self._clock.now() < end:  # A push that is late does not wait for a slot to be recorded.
            self._wait(until=end)
        if self.stopping:
            return None, None
        return (following if self.current is based_on else self._decide_next()), end

    def _begin(self, proposal: Proposal, planned: float | None) -> None:
        slot, slots, planner, began = proposal.state.slot, self._slots, self._planner, self._clock.now()
        idle, new = slots.phase(slot) is Phase.IDLE, slot not in slots
        self.recorder.close_counts(slot - 1)
        if new:
            offered_per_s = rates_per_s(planner.scenario, planner.constellation.snapshot(slot))
            slots.decide(proposal)
            event_s = next((one.due_s for one in planner.coming(proposal.state)), None)
            slots.note(slot, window=self.recorder.windows.first(proposal, offered_per_s, event_s))
        elif idle and slots[slot].unstruck:
            proposal = before_events(planner, slots[slot])
            slots.note(slot, unstruck=None)
        self._reconciler.window = window = slots.window(slot)
        self._loop.begin(proposal)
        self.recorder.allow_for(proposal.problem.snapshot)
        # With no load on the links there is no need to dilate them, and the push is over that much sooner.
        # That would raise their rate as well, beyond what the machine can carry of a migration's state.
        undilated, before = idle and not planner.scenario.links.send_state, self.current
        with suppress(PushError):  # The reconciler tries again.
            self._reconciler.apply(proposal, 1 if undilated else window.dilation)
        if new:
            phases, attempts = self._reconciler.pusher.latest
            if self.recorder.pauses.between(began, self._clock.now()):
                attempts = replace(attempts, succeeded=False)  # Its times belong in no mean.
            late_ms = 0.0 if planned is None else window.to_model(1000 * max(0.0, began - planned))
            slots.note(
                slot, phases=phases, attempts=attempts, late_ms=late_ms, held_until=self._events.repaired_at
            )
            if slot and (events := planner.foreseen(slot)):
                what = ", ".join(f"{event.action} {event}" for event in events)
                known = Incident(slot, slot * planner.scenario.time.slot_seconds, "event", what)
                self._reconciler.account_for(known, began, before)
        self._save()
        if idle:
            self._wait(lambda: self._reconciler.tidy)
            if slots[slot].earlier_tries or (self._latest and self._latest.spoiled):
                # Requests that a stall held up until they counted as lost may be queuing now.
                stats, until = self._fleet.stats.values(), self._clock.now() + EMPTY_WITHIN_S
                self._wait(lambda: not any(one.queue_length for one in stats), until)
            self._reconciler.cut_ended_links()
            if window.dilation != 1 and not self.stopping:
                self._reconciler.dilate(window.dilation)
            if not slots[slot].earlier_tries:
                self._pause()
            if self.stopping:
                return
            self._schedule(slot, 0)
        self._publish()

    def _pause(self) -> None:
        """Operators are served meanwhile, and what they change is complete before the load begins."""
        if (may_go_on := self._may_go_on) is not None and not self.stopping:
            self._publish()
            self._wait(may_go_on)
            self._wait(lambda: self._reconciler.tidy)

    def _schedule(self, slot: int, planned: float) -> None:
        """A machine that has fallen behind starts the slot late, and sends no burst to catch up."""
        if self._slots.phase(slot) is Phase.IDLE:
            planner, window, current = self._planner, self._slots.window(slot), self.current
            load = draw_load(planner.scenario, window, planner.constellation.snapshot(slot), planner.seed, 0)
            links, measuring, network = self.recorder.links, self.recorder.measuring, None
            if links.step_s or measuring:
                state = current.state if current.state.slot == slot else planner.after(current)
                links.follow(*(network := (planner.build_problem(state).snapshot, state.policy.faults)))
            self._slots.schedule(slot, start := max(planned, self._clock.now() + LOAD_LEAD_S))
            self._save()
            self._testbed.play(replace(load, slot=self._slots.load_id(slot), start=start))
            if network:
                self._time_links(*network)

    def _time_links(self, snapshot: Snapshot, faults: Faults) -> None:
        """Their updates, and the pings and transfers, begin and end with the slot's load."""
        self.recorder.links.follow(snapshot, faults)
        if measuring := self.recorder.measuring:
            measuring.schedule(
                self.recorder.links.played(snapshot, faults), self._slots.window(snapshot.slot)
            )

    def _end_load(self, slot: int) -> None:
        self._testbed.stop_load()
        start, window = self._slots.start(slot), self._slots.window(slot)
        window = replace(window, seconds=min(window.seconds, window.to_model(self._clock.now() - start)))
        self._slots.note(slot, window=window)
        self._save()
        self._time_links(self.current.problem.snapshot, self.current.state.policy.faults)

    def _decide_next(self, max_s: float = math.inf) -> Proposal | None:
        """None if the run is stopped first."""
        if self.stopping:
            return None
        current, planner = self.current, self._planner
        state = self._loop.next_state(current)
        limit_s = min(max_s, planner.scenario.emulation.solver_limit_seconds)
        solved = self._clock.start(partial(planner.propose, state, limit_s=limit_s))
        if not finishes(solved, UNDISTURBED_S):
            self._wait(solved.done, every_s=WATCH_EVERY_S / 5)
        if self.stopping or self.current is not current:  # An operator or a repair came first.
            return self._decide_next(UNDISTURBED_S)
        for warning in solved.result().warnings:
            log.warning(warning, extra={"slot": state.slot})
        return solved.result()

    def _wait(
        self, done: Callable[[], bool] = lambda: False, until: float = math.inf, every_s: float = math.inf
    ) -> None:
        """Nothing goes on before each action that was taken is answered."""
        while not self.stopping:
            self._events.play()
            self._watch_if_due()
            self._reconciler.move_stations()
            now = self._clock.now()
            if self._slow:
                self._serve(WATCH_EVERY_S / 5)
            elif now >= until or done():
                return
            else:
                self._serve(min(every_s, until - now, self._watch_due - now))

    def _serve(self, timeout_s: float) -> None:
        next_at = min(self._events.next_at, self._reconciler.stations.next_at)
        timeout_s = min(timeout_s, next_at - self._clock.now())
        if self._reconciler.actual is not self.current:  # An action's push would find the failure out.
            self._clock.sleep(max(0.0, timeout_s))
        elif taken := self._inbox.take(timeout_s):
            self._slow[taken[1]] = considered = self._reconciler.consider(taken[0])
            finishes(considered.after, UNDISTURBED_S)
        for answer in [answer for answer, considered in self._slow.items() if considered.after.done()]:
            self._inbox.reply(answer, partial(self._conclude, self._slow.pop(answer)))

    def _conclude(self, considered: Considered) -> Outcome:
        try:
            return self._reconciler.conclude(considered)
        finally:
            self._publish()

    def _publish(self) -> None:
        self._inbox.status = self._reconciler.status(self._latest)

    def _publish_repair(self) -> None:
        self._inbox.status = self._inbox.status and replace(self._inbox.status, in_force=False)

    def _watch_if_due(self) -> None:
        if self._clock.now() < self._watch_due:
            return
        self._folder.check()
        self._reconciler.watch(self._publish_repair)
        self._react()
        self._record()
        if self._inbox.status is not None:
            self._publish()
        now, rarer = self._clock.now(), max(1, self._reconciler.window.dilation / RARER_FROM_DILATION)
        self._watch_due = now + min(MAX_WATCH_EVERY_S, WATCH_EVERY_S * rarer)
        self._inbox.stalled_from = now + STALLED_AFTER_S + 40 * self.recorder.transit_s

    def _observe(self) -> None:
        if self._planner.scenario.feedback.enabled:
            self._loop.observe(read(self._fleet, self._slots, self.current))

    def _react(self) -> None:
        """Not once the next slot is being decided, nor in an automatic window: both end before it lands."""
        slot, phase = self.current.state.slot, self._slots.phase
        playing = phase(slot) is Phase.PLAYING and phase(slot + 1) is Phase.IDLE
        playing = playing and not self._slots.window(slot).automatic
        if playing and self._reconciler.in_force() and (reaction := self._loop.react(self.current)):
            self._reconciler.react(*reaction)

    def _record(self) -> None:
        totals, held = self._reconciler.totals, self._events.pending and not self.stopping
        for record in self.recorder.poll(self.current.state.slot if held else None):
            self._latest = record
            totals.slots += 1
            counts = {outcome: getattr(record.measured, outcome) for outcome in totals.requests}
            totals.requests = {outcome: total + counts[outcome] for outcome, total in totals.requests.items()}
            assert record.measured is not None
            totals.lost_by_cause = dict(
                Counter(totals.lost_by_cause) + Counter(record.measured.lost_by_cause)
            )
            totals.dropped = dict(Counter(totals.dropped) + Counter(record.measured.dropped))
            totals.app_errors += record.measured.app_errors
            log.info("slot recorded", extra={"slot": record.slot, **counts})
            self._on_slot(record)

    def _drain(self) -> None:
        self._inbox.close()
        slot = self._slots.unrecorded
        if self._slots.window(slot).automatic and self._slots.phase(slot) is not Phase.DRAINING:
            return  # A part of it would say nothing, so a resumed run plays it anew.
        self.recorder.stop()
        self._events.finish()
        deadline = self._clock.now() + DRAIN_ON_STOP_S + 4 * self.recorder.transit_s
        while self.recorder.waiting() and self._clock.now() < deadline:
            self._clock.sleep(WATCH_EVERY_S / 2)
            self._fleet.refresh()
            self._record()

    def _save(self) -> None:
        state, recorder = self.current.state, self.recorder
        self._slots.decide(self.current)
        memory = self._planner.solver(state.policy.solver).save_state()
        wire = *self._slots.save(), tuple(self._fleet.outages), recorder.busy_until
        action, version = to_jsonable_python(self._reconciler.unjournalled), self._reconciler.pusher.version
        carried = recorder.busy_bounds, recorder.stalls_ms, tuple(recorder.ledger.open)
        save_checkpoint(self._folder, Checkpoint(state, memory, version, *wire, action, *carried))
