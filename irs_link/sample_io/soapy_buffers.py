"""Sizes each driver's buffers: short ones, and enough of them to outlast a pause of ours."""

import math
from typing import Any

LEAD_SECONDS = 0.15
"""How far a transmitter is ahead of the air, besides the buffer that it is filling."""
_RECEIVE_BUFFER_SECONDS = 0.004
_RECEIVE_RING_SECONDS = 1.0
# A USB frame holds one channel. 512 frames are 4 MB of the 16 MB that Linux allows all USB devices.
_B200_FRAME_SAMPLES, _B200_LEAST_FRAMES, _B200_MOST_FRAMES = 2040, 64, 512
# libiio keeps four buffers, of which we are filling one. `bufflen` counts only for receiving.
_PLUTO_BUFFERS, _PLUTO_RECEIVE_BUFFER_SECONDS = 3, 0.016


class BufferPlan:
    """For one direction of the radio that SoapySDR lists as `listing`."""

    def __init__(
        self, listing: dict[str, str], transmits: bool, channels: int, rate: float
    ) -> None:
        self._transmits, self._channels, self._rate = transmits, channels, rate
        self._is_b200 = listing.get("type") == "b200"
        self._is_pluto = listing.get("device") == "PlutoSDR"
        self._samples = math.ceil(rate * (LEAD_SECONDS if transmits else _RECEIVE_RING_SECONDS))

    def device_arguments(self) -> dict[str, str]:
        """SoapyUHD lists these as stream arguments, but a B200 reads them only as it opens."""
        if not self._is_b200:
            return {}
        # Half as many again, since the last frame of each write is only partly full.
        frames = math.ceil(1.5 * self._channels * self._samples / _B200_FRAME_SAMPLES)
        name = "num_send_frames" if self._transmits else "num_recv_frames"
        return {name: str(min(max(frames, _B200_LEAST_FRAMES), _B200_MOST_FRAMES))}

    def stream_arguments(self, offered: dict[str, Any]) -> dict[str, str]:
        wishes = {}
        sized = "bufferLength" in offered and offered["bufferLength"].units == "samples"
        if self._transmits and sized:
            wishes["bufferLength"] = str(2 * self._samples)
        if "underflow_policy" in offered:
            # By default each channel restarts by itself on its next packet, out of step.
            wishes["underflow_policy"] = "next_burst"
        if not self._transmits and (self._is_pluto or "bufflen" in offered):
            # The one driver that counts in bytes has two for a sample.
            in_bytes = "bufflen" in offered and offered["bufflen"].units == "bytes"
            wishes["bufflen"] = str(self._receive_buffer() * (2 if in_bytes else 1))
        return wishes

    def buffer_samples(self, mtu: int) -> int:
        """A Pluto's MTU does not follow its `bufflen`."""
        return self._receive_buffer() if self._is_pluto and not self._transmits else max(mtu, 1)

    def buffer_count(self, buffer_samples: int) -> int:
        """For a driver with a `buffers` option. A bladeRF's channels share each buffer."""
        return math.ceil(self._channels * self._samples / buffer_samples) + 2

    def queue_samples(self, buffer_samples: int) -> int:
        """The most that a transmitting driver is taken to hold."""
        if self._is_pluto:
            return _PLUTO_BUFFERS * buffer_samples
        return self._samples + 2 * buffer_samples

    def _receive_buffer(self) -> int:
        """A sample waits until its buffer is full, and the feedback waits with it."""
        seconds = _PLUTO_RECEIVE_BUFFER_SECONDS if self._is_pluto else _RECEIVE_BUFFER_SECONDS
        return 1 << max(round(math.log2(seconds * self._rate)), 9)
