"""The cost model and the solvers: a snapshot and the previous state give a decision."""
