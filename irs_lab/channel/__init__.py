"""The channel emulator: the only part of the link that knows the true channel."""

from irs_lab.channel.emulator import Emulator, inform_receiver
from irs_lab.channel.fading import FrameChannel, GeometricFading, Geometry

__all__ = ["Emulator", "FrameChannel", "GeometricFading", "Geometry", "inform_receiver"]
