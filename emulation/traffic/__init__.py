"""Sends real packets from the emulated hosts, and times them."""
