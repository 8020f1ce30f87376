"""Decides slot after slot on the model alone. The daemon uses the same planner."""
