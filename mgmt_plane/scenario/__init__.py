"""Scenarios: the settings of a run, and how they are read and checked."""

from mgmt_plane.scenario.loading import load_scenario
from mgmt_plane.scenario.schema import Scenario

__all__ = ["Scenario", "load_scenario"]
