"""The management plane: model, solvers, slot loop and results. Needs neither root nor Linux."""

from mgmt_plane import _moved  # noqa: F401

__version__ = "0.2.0"
