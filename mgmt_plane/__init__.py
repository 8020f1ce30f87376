"""Decides where controllers run, puts that in force and records it. Needs neither root nor Linux."""

from mgmt_plane import _moved  # noqa: F401

__version__ = "0.2.0"
