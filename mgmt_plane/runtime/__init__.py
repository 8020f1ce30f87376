"""Adapts Python to the product: compiled kernels, garbage collection, and released names."""
