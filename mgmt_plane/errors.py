"""The two ways a command fails. Their messages are written for the user."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(Exception):
    """A file, setting or argument is wrong, or the host cannot do what was asked. Exit 2."""


class RunError(Exception):
    """A run started and could not finish. Exit 1."""


class DecisionInputError(InputError, RunError):
    """A decision is malformed. That is bad input to the function that got it, and a failure of its solver."""


@contextmanager
def reading(what: object) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{what}: cannot read it: {error.strerror}") from None
