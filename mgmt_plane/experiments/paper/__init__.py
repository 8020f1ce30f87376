"""The paper's evaluation: its experiments, its claims and its figures."""
