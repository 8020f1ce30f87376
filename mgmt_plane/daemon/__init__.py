"""Drives a network of real controllers, slot after slot."""
