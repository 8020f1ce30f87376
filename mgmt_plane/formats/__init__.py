"""Reads users' files as they really save them: text, workbooks, tables and orbital elements."""
