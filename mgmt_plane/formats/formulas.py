"""Keeps users' text from running as a formula when a spreadsheet opens a file of ours."""

import re


def as_text(text: str, prefix: str = "'") -> str:
    """With the prefix if it begins like a formula. A signed number is left as it is."""
    runs = re.match(r"\s*[=+\-@]|[\t\r]", text) and not re.fullmatch(r"[+-][\d.]+([eE][+-]?\d+)?", text)
    return prefix + text if runs else text
