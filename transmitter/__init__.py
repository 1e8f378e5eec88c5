"""Payload to frames to samples."""

from transmitter.transmitter import Transmitter

__all__ = ["Transmitter"]
