"""The configuration: its keys, their limits, and the files that hold them."""

from irs_link.config.link import LinkConfig

__all__ = ["LinkConfig"]
