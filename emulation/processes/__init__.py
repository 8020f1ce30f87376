"""Isolates and ends the emulation's processes, and carries the calls between them."""
