"""Declares the settings of a run, and reads and checks them."""

from mgmt_plane.scenario.loading import load_scenario
from mgmt_plane.scenario.schema import Scenario

__all__ = ["Scenario", "load_scenario"]
