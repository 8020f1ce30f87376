"""Python's garbage collector, which would take a quarter of a short command's time."""

import atexit
import gc

_USUAL = gc.get_threshold()


def collect_seldom() -> None:
    """Importing and compiling make millions of objects, and nearly all of them stay."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)  # Nor is there any need to search them on the way out.


def collect_as_usual() -> None:
    """For a daemon that has started, whose pauses should be short and whose memory level."""
    gc.freeze()
    gc.set_threshold(*_USUAL)
