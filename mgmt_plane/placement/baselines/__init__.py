"""Solves by the four methods that the paper compares itself with, rebuilt from its short descriptions."""
