"""Scores decisions by the cost model, and finds good ones with solvers."""
