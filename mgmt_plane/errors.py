"""The two ways a command fails. Their messages are written for the user."""


class InputError(Exception):
    """A file, setting or argument is wrong, or the host cannot do what was asked. Exit 2."""


class RunError(Exception):
    """A run started and could not finish. Exit 1."""
