"""Measures the parameters of the model, by experiments on the emulated network."""
