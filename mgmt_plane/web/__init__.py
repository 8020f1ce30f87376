"""Serves the operator's API and metrics over HTTP, and controls who may reach them."""
