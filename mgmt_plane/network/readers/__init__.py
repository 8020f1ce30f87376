"""Reads the files that a scenario names: links, stations, users and request traces."""
