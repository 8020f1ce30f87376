"""Fits ρ to pings, and keeps and applies the result. Needs no emulation."""
