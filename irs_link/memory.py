"""Refuses work that this machine cannot hold, before the system kills the process for it."""

import os

from irs_link.errors import ConfigError

_COMPLEX_BYTES = 16


def require_memory(values: int, what: str, remedy: str) -> None:
    """Raise `ConfigError` if so many complex `values` are more than all of the memory."""
    if not hasattr(os, "sysconf"):  # Windows, which refuses such an allocation by itself
        return
    needed = values * _COMPLEX_BYTES
    installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    if needed > installed:
        raise ConfigError(
            f"{what} needs {needed / 2**30:,.1f} GiB, "
            f"and this machine has {installed / 2**30:,.1f} GiB: {remedy}"
        )
