"""Shows a run in a browser, live or replayed."""
