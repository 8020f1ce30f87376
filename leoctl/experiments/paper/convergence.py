"""How fast the genetic algorithm settles, from the histories of traced runs."""

import numpy as np

from leoctl.experiments.aggregates import Result
from leoctl.experiments.jobs import CONVERGENCE
from mgmt_plane.results.reading import read_json
from mgmt_plane.runtime.arrays import Floats

SETTLED_WITHIN = 0.01


def histories(result: Result) -> Floats:
    """The best objective so far, shape (seeds × slots, generations + 1). A search that stopped stays level.

    The first slot has no prior population, so it counts only in a run that has no other.
    """
    length = result.variant.jobs[0].scenario.ga.generations + 1
    runs = [read_json(folder / CONVERGENCE) for folder in result.folders]
    return np.array(
        [np.pad(slot, (0, length - len(slot)), "edge") for run in runs for slot in run[1:] or run]
    )


def generations_to_settle(result: Result) -> float:
    """The median, over slots and seeds, of the first generation within 1 % of where its search ends."""
    best = histories(result)
    return float(np.median((best <= (1 + SETTLED_WITHIN) * best[:, -1:]).argmax(axis=1)))


def final_objective(result: Result) -> float:
    return float(histories(result)[:, -1].mean())
