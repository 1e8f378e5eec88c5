"""Errors that the command line prints in one line. It exits with 2 for an `InputError`."""


class InputError(ValueError):
    """A file, array or address cannot be used. The message names it and the cause."""


class ConfigError(InputError):
    """A configuration key is unknown, out of range or at odds with another."""


class PluginError(InputError):
    """A user's class does not load, has raised, or has returned something unusable."""

    def __init__(self, message: str, own_traceback: str = "") -> None:
        super().__init__(message)
        self.own_traceback = own_traceback
        """The frames in the user's code, as text, so that they survive the way from a worker."""


class LinkError(RuntimeError):
    """The link ran, and failed. The command line prints the reason and exits with 1."""
