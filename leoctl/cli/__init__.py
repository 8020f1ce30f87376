"""Turns flags into calls of the API, and prints the results. One module per group of commands."""
