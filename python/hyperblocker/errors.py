"""The exceptions and the warning. Their messages are the command's."""


class Error(Exception):
    """The base of HyperBlocker's exceptions."""


class InputError(Error, ValueError):
    """The options, the rules or a table are at fault."""


class RunError(Error, RuntimeError):
    """Something failed while running, such as a disk or a device."""


class Note(UserWarning):
    """Something to know about a job, such as a guessed encoding or cells that did not parse."""
