"""How a benchmark says whether an aim holds, and how the runner reads that back."""

MET, MISSED = "met    ", "MISSED "


def aim(text, holds):
    print((MET if holds else MISSED) + text, flush=True)


def verdicts(output):
    return [line for line in output.splitlines() if line.startswith((MET, MISSED))]
