"""The command line: thin, one module per group of commands."""

from mgmt_plane import _moved  # noqa: F401
