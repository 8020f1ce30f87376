"""Solves by annealing over small steps and redrawn domains, scored incrementally. It is the default."""
