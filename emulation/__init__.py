"""Runs the constellation as a real network: Mininet nodes, delayed links and timed traffic."""

from mgmt_plane import _moved  # noqa: F401
