"""Runs a scenario on the model alone."""

import time
from collections.abc import Iterator

from mgmt_plane.planning.checkpoint import Checkpoint, load_checkpoint, save_checkpoint
from mgmt_plane.planning.planner import Planner, describe
from mgmt_plane.results.folder import RunFolder
from mgmt_plane.results.reading import open_run
from mgmt_plane.results.records import SlotRecord

CHECKPOINT_EVERY_S = 2.0


def plan(planner: Planner, folder: RunFolder | None = None) -> Iterator[SlotRecord]:
    """Yields each new slot's record, once it is in the folder. A folder that has slots is continued."""
    outset, finished = planner.first(), 0
    solver = planner.solver(outset.policy.solver)
    if folder is not None:
        finished = sum(1 for _ in open_run(folder.path).lines("slots.jsonl"))
        checkpoint = load_checkpoint(folder)
        if finished >= planner.scenario.time.slots:
            return
        if checkpoint is not None and checkpoint.outset.slot <= finished:
            outset = checkpoint.outset
            solver.load_state(checkpoint.solver)
    saved_at = time.monotonic()
    while outset.slot < planner.scenario.time.slots:
        # Slots between the checkpoint and the last record are solved again, to bring the solver up to date.
        proposal = planner.propose(outset)
        if outset.slot >= finished:
            record = describe(proposal)
            if folder is not None:
                folder.add_slot(record)
            yield record
        outset = planner.after(proposal)
        due = time.monotonic() - saved_at > CHECKPOINT_EVERY_S
        if folder is not None and due and (state := solver.save_state()) is not None:
            save_checkpoint(folder, Checkpoint(outset, state))
            saved_at = time.monotonic()
