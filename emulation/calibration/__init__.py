"""Experiments on the emulated network that measure the parameters of the model."""
