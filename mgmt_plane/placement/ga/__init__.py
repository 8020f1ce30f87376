"""Solves by the paper's genetic algorithm."""
