"""The channel emulator: the only part of the link that knows the true channel."""

from irs_lab.channel.emulator import Emulator
from irs_lab.channel.fading import FrameChannel, GeometricFading
from irs_lab.channel.fading_channel import FadingChannel
from irs_lab.geometry import Geometry, inform_receiver

__all__ = [
    "Emulator",
    "FadingChannel",
    "FrameChannel",
    "GeometricFading",
    "Geometry",
    "inform_receiver",
]
