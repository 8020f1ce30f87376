"""Drives leoctl from outside, as a user would. Tests and benchmarks share it."""
