"""Python's garbage collector, which would take a quarter of a short command's time."""

import atexit
import gc

_USUAL = gc.get_threshold()
_SELDOM = 100_000


def collect_seldom() -> None:
    """Importing and compiling make millions of objects, and nearly all of them stay."""
    gc.set_threshold(_SELDOM)
    atexit.register(gc.freeze)  # Nor is there any need to search them on the way out.


def collect_as_usual() -> None:
    """For a network or a server that starts, whose pauses should be short and whose memory level.

    A script's own settings are left alone.
    """
    if gc.get_threshold()[0] == _SELDOM:
        gc.freeze()
        gc.set_threshold(*_USUAL)
