"""Repeats the paper's experiments, draws its figures and judges its claims."""
