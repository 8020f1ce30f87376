"""The management plane: model, solvers, slot loop and results. Needs neither root nor Linux."""

__version__ = "0.1.0"
