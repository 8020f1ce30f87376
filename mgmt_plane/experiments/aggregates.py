"""What a variant's finished runs come to: per slot, per run, and over the seeds."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from mgmt_plane.arrays import Floats
from mgmt_plane.experiments.jobs import Job
from mgmt_plane.experiments.output import Row
from mgmt_plane.experiments.variants import Variant
from mgmt_plane.placement.costs import Costs
from mgmt_plane.results.reading import open_run
from mgmt_plane.results.records import SlotRecord

COSTS = tuple(cost.name for cost in fields(Costs))


def slot_measures(record: SlotRecord) -> dict[str, float]:
    """The columns of every table. All but `solve_ms` come from the model."""
    return {
        **{name: getattr(record.costs, name) for name in COSTS},
        "queue_ms": record.predicted.queue_ms,
        "controllers": len(record.controllers),
        "migrations": record.migrations,
        "reassignments": record.reassignments,
        "overloaded": bool(record.overloaded),
        "offered": record.offered,
        "served": sum(record.requests),
        "solve_ms": record.solve_ms,
    }


@dataclass(frozen=True)
class Result:
    variant: Variant
    folders: tuple[Path, ...]
    values: dict[str, Floats]  # For each measure, shape (seeds, slots)
    warned_slots: int

    @classmethod
    def read(cls, variant: Variant, folder_of: Callable[[Job], Path]) -> "Result":
        folders, runs, warned = tuple(map(folder_of, variant.jobs)), [], 0
        for folder in folders:
            slots = [(slot_measures(record), bool(record.warnings)) for record in open_run(folder).slots()]
            runs.append([list(measures.values()) for measures, _ in slots])
            warned += sum(warning for _, warning in slots)
        columns = np.array(runs, dtype=np.float64).transpose(2, 0, 1)
        return cls(variant, folders, dict(zip(slots[0][0], columns, strict=True)), warned)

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
        return row

    def run_rows(self) -> list[Row]:
        return [
            self._identity()
            | {"seed": job.seed, "run": f"runs/{job.name}", "slots": len(self.hours)}
            | {name: float(self.means(name)[number]) for name in self.values}
            for number, job in enumerate(self.variant.jobs)
        ]

    def _identity(self) -> dict[str, object]:
        return {"label": self.label, "solver": self.variant.jobs[0].solver, **self.variant.settings}
