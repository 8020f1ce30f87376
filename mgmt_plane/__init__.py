"""Decides where controllers run, puts that in force and records it. Needs neither root nor Linux."""

import leoctl_compat  # noqa: F401

__version__ = "0.3.0"
