"""The three ways a command can end early. Each carries its exit status."""


class InputError(ValueError):
    """The user's input cannot work; the message names the cause."""

    exit_status = 2


class RunError(RuntimeError):
    """The input was sound but the work failed: a solve did not converge, a disk is full, data are damaged."""

    exit_status = 1


class Stopped(Exception):
    """A signal ended the work at a point from which the same command resumes."""

    exit_status = 75
