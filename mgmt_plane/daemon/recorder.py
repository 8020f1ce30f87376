"""Writes an emulated slot to the run folder once each of its requests is answered or known to be lost."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mgmt_plane.daemon.fleet import Fleet
from mgmt_plane.daemon.pace import Pace
from mgmt_plane.network.snapshot import Snapshot
from mgmt_plane.planning.checkpoint import OpenSlot
from mgmt_plane.planning.planner import Planner, describe
from mgmt_plane.results.folder import RunFolder
from mgmt_plane.results.measurement import CSV_HEADER, HOST_BOUND, csv_rows, measure
from mgmt_plane.results.reading import open_run
from mgmt_plane.results.records import SlotRecord

SLACK_S = 1.5  # For a stall of the machine, or a retransmission after a link failed.


class Recorder:
    def __init__(self, planner: Planner, fleet: Fleet, folder: RunFolder, pace: Pace) -> None:
        self._planner, self._fleet, self._folder, self._pace = planner, fleet, folder, pace
        self.open: dict[int, OpenSlot] = {}
        self.starts: dict[int, float] = {}  # Of each load that is scheduled, and not yet recorded.
        self.finished = sum(1 for _ in open_run(folder.path).lines("slots.jsonl"))
        self._stopped = np.inf
        self._transit_s = 0.0
        self._quiet_since: float | None = None
        self._drop_unrecorded_requests()

    def allow_for(self, snapshot: Snapshot) -> None:
        delay_ms = snapshot.paths.delay_ms
        longest_s = self._pace.dilation * float(delay_ms[np.isfinite(delay_ms)].max()) / 1000
        self._transit_s = max(self._transit_s, longest_s)

    def stop(self) -> None:
        self._fleet.testbed.stop_load()
        self._stopped = time.monotonic()

    def end(self, slot: int) -> float:
        return min(self.starts[slot] + self._pace.real_s, self._stopped)

    def waiting(self) -> bool:
        return self.finished in self.open and self.finished in self.starts

    def poll(self) -> Iterator[SlotRecord]:
        """Judges by the fleet's latest stats."""
        while self.waiting() and self._settled(self.finished):
            yield self._write(self.finished)

    def _settled(self, slot: int) -> bool:
        now, end = time.monotonic(), self.end(slot)
        progress = self._fleet.testbed.progress(slot) if now >= end else None
        if progress is None or progress.unsent:
            return False
        if not progress.unanswered:
            return now >= end + self._transit_s  # Leaves time for a second answer to show.
        # Nothing is lost while it may be on its way to a queue, in one, or on its way back.
        grace_s = self._transit_s + SLACK_S
        oldest = now - max((stats.oldest_wait_ms for stats in self._fleet.stats.values()), default=0) / 1000
        if oldest < end + grace_s:
            self._quiet_since = None
            return False
        self._quiet_since = self._quiet_since or now
        return now >= self._quiet_since + grace_s

    def _write(self, slot: int) -> SlotRecord:
        entry, pace = self.open[slot], self._pace
        requests = self._fleet.testbed.collect(slot)
        seconds = round(max(0.0, self.end(slot) - self.starts[slot]) / pace.dilation, 6)
        measured = replace(
            measure(requests, pace.dilation, seconds), phases=entry.phases, late_ms=entry.late_ms
        )
        proposal = self._planner.adopt(entry.outset, entry.decision, entry.solve_ms)
        warnings = [*entry.warnings, *proposal.warnings, *([HOST_BOUND] if measured.host_bound else [])]
        record = replace(
            describe(proposal),
            predicted=pace.predict(proposal.problem, proposal.decision),
            warnings=tuple(dict.fromkeys(warnings)),
            measured=measured,
        )
        self._folder.append("requests.csv", csv_rows(slot, requests, pace.dilation), durable=True)
        self._folder.add_slot(record, durable=True)
        self._fleet.testbed.forget(slot)
        self.finished, self._quiet_since = slot + 1, None
        return record

    def _drop_unrecorded_requests(self) -> None:
        """A slot's rows are written before its record, so a crash can leave rows without one."""
        path, size = self._folder.path / "requests.csv", 0
        if path.exists():
            with path.open("r+b") as file:
                for line in file:
                    slot = line.partition(b",")[0]
                    if slot.isdigit() and int(slot) >= self.finished:
                        break
                    size += len(line)
                file.truncate(size)
        if not size:
            self._folder.append("requests.csv", CSV_HEADER)
