"""Writes and reads run folders, and makes tables, charts and reports from them."""
