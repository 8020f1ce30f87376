"""The programs behind docs/results.md. `python -m benchmarks` runs them, and says which aims hold."""
