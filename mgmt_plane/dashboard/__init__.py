"""The page that shows a run, live or replayed, and the routes that feed it."""
