"""Orbits, links, paths and traffic: a scenario and a time give one snapshot."""
