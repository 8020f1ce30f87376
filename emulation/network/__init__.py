"""Builds the emulated nodes, with their switches, addresses and routes."""
