"""Carries whole turns of samples through the surface, the channel and the radios' impairments."""

from collections.abc import Sequence

import numpy as np

from irs_lab.channel.interface import Channel, FrameTruth
from irs_lab.channel.models import open_channel
from irs_lab.channel.radios import Radios
from irs_lab.channel.slow_switch import SlowSwitch
from irs_lab.channel.timeline import Timeline
from irs_link import LinkConfig
from irs_link.arrays import Complex
from irs_link.config.settings import is_class_reference
from irs_link.phy.bands import Bands
from irs_link.phy.ofdm.grid import Grid
from irs_link.transport.records import recorded_subcarriers


class Air:
    """One stream, from its turn 0. `seed` replaces `channel.seed`."""

    def __init__(self, config: LinkConfig, seed: int | Sequence[int] | None = None) -> None:
        self._config, self._timeline = config, Timeline(config)
        self._bands = Bands(config)
        self.recorded_frequencies = (
            Grid(config).frequencies[recorded_subcarriers(config)] if config.ofdm else None
        )
        """With OFDM, the shares of the symbol rate at which estimates of R are judged."""
        self.restart(open_channel(config, seed), seed)

    def restart(self, channel: Channel, seed: int | Sequence[int] | None) -> None:
        """Begin a new stream, on another channel."""
        self.channel, self._radios = channel, Radios(self._config, channel, seed)
        self._surplus = 0
        # A user's channel takes its own time to follow.
        is_slow = self._config.probes and not is_class_reference(self._config.channel.model)
        self._slow = SlowSwitch(self._config, channel, seed) if is_slow else None

    def prepare(self, turn: int) -> None:
        """Get ready for `turn` ahead of time. It changes no result."""
        self.channel.prepare(self._timeline.layout.turn_length(turn) * self._timeline.step)

    def carry(
        self,
        sent: Complex,
        turn: int,
        phases: Complex,
        precoder: Complex | None = None,
        last: bool = False,
        plays: bool = True,
    ) -> tuple[Complex, int, FrameTruth | None]:
        """A turn's (T′, M) samples, the receiver's count of the first, and the truth of its blocks.

        `sent` is the turn's (T, Q) complex64, or only its head. The surface holds `phases`, except
        that it `plays` the training patterns. `precoder`, already in `sent`, is for the truth.
        """
        timeline, layout, channel = self._timeline, self._timeline.layout, self.channel
        head = (layout.pause if last else layout.head(turn)) * timeline.step
        sent, body = self._radios.transmit(sent), len(sent) - head
        if gap := layout.frame_start(turn) * timeline.step - body - channel.position:
            channel.skip(gap)
        first, parts, truth = channel.position + self._surplus, [], None
        plays = plays and not last and layout.is_trained(turn)
        held = body + timeline.training_lead if plays else len(sent)
        if self._slow is not None and held:
            samples, truth = self._slow.carry(
                sent, phases, timeline.block_middles if body else None
            )
            parts.append(samples)
        elif body:
            samples, truth = channel.carry_blocks(sent[:held], phases, timeline.block_middles)
            parts.append(samples)
        elif held or not plays:
            parts.append(channel.carry(sent[:held], phases))
        if plays:
            parts.append(channel.carry_training(sent[held:], timeline.slot_edges))
        samples = self._radios.receive(parts[0] if len(parts) == 1 else np.concatenate(parts))
        self._surplus += len(samples) - len(sent)  # the two clocks differ
        if truth is not None:
            truth.channels = self._by_subcarrier(truth.channels, precoder)
        return samples, first, truth

    def _by_subcarrier(self, channels: Complex, precoder: Complex | None) -> Complex:
        """(K·F, M, Q), from (K, F, M, Q) or from the (K, M, Q) of a flat channel."""
        shape, subcarriers = channels.shape[-2:], self._bands.subcarriers
        wide = channels.reshape(len(channels), -1, *shape)
        wide = wide.repeat(subcarriers // wide.shape[1], axis=1)
        if precoder is not None:
            wide = wide @ self._bands.by_subcarrier(precoder)
        return wide.reshape(-1, *shape)
