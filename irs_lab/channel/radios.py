"""All that happens to samples before and after the channel model."""

from collections.abc import Sequence

import numpy as np

from irs_lab.channel.bursts import Bursts
from irs_lab.channel.impairments import Impairments
from irs_lab.channel.interface import Channel
from irs_lab.geometry import channel_seeds
from irs_link import LinkConfig
from irs_link.arrays import Complex


def has_impairments(config: LinkConfig) -> bool:
    """Whether the samples differ from those of the channel model alone."""
    keys = config.channel
    chosen = keys.amplifier_backoff_db, keys.burst_db, keys.iq_image_db, keys.converter_bits
    return config.shaped or any(value is not None for value in (*chosen, keys.clip_db))


class Radios:
    """The two ends of one stream through `channel`. `seed` replaces `channel.seed`."""

    def __init__(
        self, config: LinkConfig, channel: Channel, seed: int | Sequence[int] | None
    ) -> None:
        self._keys, self._channel = config.channel, channel
        self._bursts: Bursts | None = None
        self._receiver: Impairments | None = None
        if has_impairments(config):
            of_receiver, of_bursts = channel_seeds(config, seed)[1].spawn(2)
            rng = np.random.default_rng(of_receiver)
            self._receiver = Impairments(config, rng, channel.mean_power)
            if config.channel.burst_db is not None:
                self._bursts = Bursts(config, of_bursts, config.channel.burst_db)

    def transmit(self, sent: Complex) -> Complex:
        """(T, Q) after Rapp's amplifier of smoothness 2, which limits amplitude and keeps phase."""
        if self._keys.amplifier_backoff_db is None:
            return sent
        drive = np.abs(sent, dtype=float) ** 2 * 10 ** (-self._keys.amplifier_backoff_db / 10)
        return np.array(sent / (1 + drive**2) ** 0.25, np.complex64)

    def receive(self, samples: Complex) -> Complex:
        """(T′, M) from the (T, M) samples that the channel has just carried."""
        if self._bursts is not None:
            first = self._channel.position - len(samples)
            if (noise := self._channel.noise_variance) is None:
                noise = self._channel.mean_power * 10 ** (-self._keys.snr_db / 10)
            samples = self._bursts.add_to(samples, first, noise)
        return samples if self._receiver is None else self._receiver.process(samples)
