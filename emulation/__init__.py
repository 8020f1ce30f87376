"""The emulated constellation: Mininet nodes, delayed links and the load generator."""

from mgmt_plane import _moved  # noqa: F401
