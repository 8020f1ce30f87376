"""What a variant's finished runs come to: per slot, per run, and over the seeds."""

from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path

import numpy as np

from leoctl.experiments.jobs import Job
from leoctl.experiments.output import Row
from leoctl.experiments.variants import Variant
from mgmt_plane.results.reading import open_run
from mgmt_plane.results.records import SlotRecord
from mgmt_plane.results.slot_table import COSTS as COSTS
from mgmt_plane.runtime.arrays import Floats

# The columns of every table. All but `solve_ms` come from the model.
MEASURES: dict[str, Callable[[SlotRecord], float]] = {
    **{name: attrgetter(f"costs.{name}") for name in COSTS},
    "queue_ms": attrgetter("predicted.queue_ms"),
    "controllers": lambda record: len(record.controllers),
    "migrations": attrgetter("migrations"),
    "reassignments": attrgetter("reassignments"),
    "overloaded": lambda record: bool(record.overloaded),
    "offered": attrgetter("offered"),
    "served": lambda record: sum(record.requests),
    "solve_ms": attrgetter("solve_ms"),
}


def slot_measures(record: SlotRecord) -> dict[str, float]:
    return {name: measure(record) for name, measure in MEASURES.items()}


@dataclass(frozen=True)
class Result:
    variant: Variant
    folders: tuple[Path, ...]
    values: dict[str, Floats]  # For each measure, shape (seeds, slots)
    warned_slots: int
    on_front: bool | None = None  # In a sweep: whether it is on the Pareto front
    site_link_changes: float = 0  # The mean per slot
    first_warning: str = ""

    @classmethod
    def read(cls, variant: Variant, folder_of: Callable[[Job], Path]) -> "Result":
        folders, runs = tuple(map(folder_of, variant.jobs)), []
        changes: list[int] = []
        warned: list[str] = []
        for folder in folders:
            slots = []
            for record in open_run(folder).slots():
                slots.append(slot_measures(record))
                warned += record.warnings[:1]
                changes.append(record.site_link_changes)
            runs.append([list(measures.values()) for measures in slots])
        columns = np.array(runs, dtype=np.float64).transpose(2, 0, 1)
        return cls(
            variant,
            folders,
            dict(zip(slots[0], columns, strict=True)),
            len(warned),
            None,
            float(np.mean(changes)),
            warned[0] if warned else "",
        )

    @property
    def label(self) -> str:
        return self.variant.label

    @property
    def hours(self) -> Floats:
        """When each slot starts, counted from the first."""
        time = self.variant.jobs[0].scenario.time
        return np.arange(time.slots, dtype=np.float64) * time.slot_seconds / 3600

    def means(self, name: str) -> Floats:
        """Per slot, for each seed."""
        return np.asarray(self.values[name].mean(axis=1))

    def mean(self, name: str) -> float:
        return float(self.values[name].mean())

    def total(self, name: str) -> float:
        """Over a run; the mean of the seeds."""
        return float(self.values[name].sum(axis=1).mean())

    def deviation(self, name: str) -> float | None:
        """The sample standard deviation of the seeds' means."""
        return float(self.means(name).std(ddof=1)) if len(self.folders) > 1 else None

    def summary_row(self) -> Row:
        row = self._identity() | {"seeds": len(self.folders), "slots": len(self.hours)}
        for name in self.values:
            row |= {name: self.mean(name), f"{name}_sd": self.deviation(name)}
        row |= {} if self.on_front is None else {"pareto": self.on_front}
        return row | {"site_link_changes": self.site_link_changes}

    def run_rows(self) -> list[Row]:
        return [
            self._identity()
            | {"seed": job.seed, "run": f"runs/{job.name}", "slots": len(self.hours)}
            | {name: float(self.means(name)[number]) for name in self.values}
            for number, job in enumerate(self.variant.jobs)
        ]

    def _identity(self) -> dict[str, object]:
        return {"label": self.label, "solver": self.variant.jobs[0].solver, **self.variant.settings}
