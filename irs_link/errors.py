"""Errors that the user can put right. The command line prints them and exits with 2."""


class InputError(ValueError):
    """A file, array or address cannot be used. The message names it and the cause."""


class ConfigError(InputError):
    """A configuration key is unknown, out of range or at odds with another."""
