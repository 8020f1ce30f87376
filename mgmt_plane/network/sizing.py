"""Gives an element file, which has no settings, a number of controllers and weights that suit its size."""

from collections.abc import Sequence
from pathlib import Path

from mgmt_plane.errors import InputError
from mgmt_plane.network.readers.inputs import lay_out
from mgmt_plane.scenario import Scenario, load_scenario
from mgmt_plane.scenario.loading import is_element_file

SATELLITES_PER_CONTROLLER = 20
_PAPER = Scenario()  # What the default weights are meant for


def scaled_weights(satellites: int, controllers: int) -> dict[str, float]:
    """Response is a mean, but these three are sums. Each is scaled to weigh as much as in the paper."""
    theirs, weights = _PAPER.control.bounds[1], _PAPER.weights
    ours = max(controllers, theirs)
    scaled = {
        "migration": weights.migration * theirs / ours,
        "reassignment": weights.reassignment * (_PAPER.constellation.satellites or 0) / satellites,
        "sync": weights.sync * theirs * (theirs - 1) / (ours * (ours - 1)),
    }
    return {name: float(f"{weight:.2g}") for name, weight in scaled.items()}


def load_sized_scenario(source: str | Path | Scenario, overrides: Sequence[str] = ()) -> Scenario:
    """As `load_scenario`. What is chosen here is written into the scenario, so a stored run keeps it."""
    scenario = load_scenario(source, overrides)
    if isinstance(source, Scenario) or not is_element_file(source):
        return scenario
    try:
        satellites = len(lay_out(scenario.constellation, scenario.time.start).members)
    except InputError:  # It is reported where the constellation is built.
        return scenario
    controllers, chosen = round(satellites / SATELLITES_PER_CONTROLLER), []
    if controllers <= _PAPER.control.bounds[1]:
        return scenario
    if "controllers" in scenario.control.model_fields_set:
        controllers = scenario.control.bounds[1]
    else:
        chosen.append(f"control.controllers={controllers}")
    for name, weight in scaled_weights(satellites, controllers).items():
        if name not in scenario.weights.model_fields_set:
            chosen.append(f"weights.{name}={weight}")
    return load_scenario(scenario, chosen)
