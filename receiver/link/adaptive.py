"""A coded link that also chooses each frame's MCS and precoder."""

import math
from collections import Counter, deque
from collections.abc import Callable

import numpy as np

from irs_link import Feedback, LinkConfig
from irs_link.arrays import Bits, Complex, Real
from irs_link.jit import kernel
from irs_link.phy.bands import Bands
from irs_link.phy.coded.header import Header
from irs_link.surface.quantiser import Quantiser
from irs_link.workers import Workers
from receiver.csi import Csi
from receiver.detection.layers import block_middle, detect_layers
from receiver.frame import Frame
from receiver.linalg import power
from receiver.link.adaptation import LayerAdaptation
from receiver.link.coded import CodedLink
from receiver.link.recent_channels import RecentChannels
from receiver.quantile import quantile
from receiver.results import EVM, CodedFrame, Detection, Estimate
from receiver.steering.interface import ReceiverStages
from receiver.sync.interface import Framer
from receiver.tracking.decoded_fit import Lesson, fit_decoded

# Of amplitude: what is expected of a training's W, until blocks have been seen.
_FIRST_CAUTION = 0.85


class AdaptiveLink(CodedLink):
    adapts_rate = True

    def __init__(self, config: LinkConfig, events: Counter[str], workers: Workers) -> None:
        super().__init__(config, events, workers)
        self._quantiser, self._bands = Quantiser(config.irs), Bands(config)
        self._adaptation = self._layers = LayerAdaptation(config, self._layout.vectors)
        self._sizes: deque[tuple[int, float]] = deque(maxlen=8)
        """What each frame's W was expected to measure."""
        self._recent, self._noise = RecentChannels(), 0.0
        self._unprecoded: Complex | None = None
        self._last_estimate: Estimate | None = None

    def see_head(self, framer: Framer) -> None:
        """Between trainings, OFDM's preambles keep the precoders fresh."""
        if (view := framer.status().wide) is not None:
            self._unprecoded, self._noise = view.channels, self._noise or framer.noise_variance

    def read_header(self, frame: Frame, estimate: Estimate) -> None:
        super().read_header(frame, estimate)
        frame.mcs = self._adaptation.mcs if frame.header is None else frame.header.scheme

    def see_csi(self, frame: Frame) -> None:
        assert frame.csi is not None
        self._see_channels(frame.body.frame, frame.csi, frame.csi.at(block_middle(self._config)))

    def see_tracked(self, frame: Frame, found: Detection) -> Detection:
        assert frame.csi is not None
        assert frame.mcs is not None
        csi, channels = frame.csi, found.channel
        if found.mcs is None and np.isfinite(channels).all():
            csi = self._csi_of(channels, csi)
            found = detect_layers(self._config, frame.body.blocks, csi, frame.mcs)
            found.channel, frame.keeps_channel = channels, True
        self._see_channels(frame.body.frame, csi, found.channel)
        return found

    def complete(
        self, stages: ReceiverStages, number: int, feedback: Feedback, estimate: Estimate | None
    ) -> Feedback:
        if (modulations := stages.tracker.modulations) is not None:
            self._adaptation = self._uniform
            self._uniform.choose(modulations)
        else:
            self._adaptation = self._layers
            feedback = Feedback(feedback.phases, self._adapt(stages, number, feedback, estimate))
        return super().complete(stages, number, feedback, estimate)

    def precoder_for(
        self, stages: ReceiverStages, channel: Complex, offer: Callable[[], Complex | None]
    ) -> Complex | None:
        """A user's, or else W's eigenmodes. Powers are the MCS's, so the pilots show all of W."""
        if stages.tracker.modulations is not None:
            return offer()
        if stages.has_own_precoder and (own := offer()) is not None:
            return own
        if not self._config.receiver.precoding or channel.shape[-1] == 1:
            return None
        modes = self._bands.modes(channel / (np.abs(channel).max() or 1.0))[1]
        return modes.reshape(self._bands.precoder_shape)

    def warm_up(self) -> Frame:
        frame = super().warm_up()
        assert frame.csi is not None
        assert frame.mcs is not None
        found = detect_layers(self._config, frame.body.blocks, frame.csi, frame.mcs)
        found.coded, frame.header = CodedFrame(frame.mcs), Header(frame.mcs, 0)
        self._refit(frame, found, np.zeros((self._layout.vectors, frame.mcs.vector_bits), np.uint8))
        self._layers.choose(frame.csi.estimate, 0.0, np.ones(self._config.arrays.ue_antennas))
        return frame

    def _adapt(
        self, stages: ReceiverStages, number: int, feedback: Feedback, estimate: Estimate | None
    ) -> Complex | None:
        """Choose the MCS. Returns the precoder."""
        precoder, expected = feedback.precoder, None
        size = self._sizes[-1][1] if self._sizes else 1.0
        is_stale, self._last_estimate = estimate is self._last_estimate, estimate
        if estimate is not None and is_stale and self._unprecoded is not None:
            precoder = self.precoder_for(stages, self._unprecoded, lambda: feedback.precoder)
        elif estimate is not None and estimate.valid:
            expected = estimate.under(self._quantiser.nearest(feedback.phases))
            precoder = self.precoder_for(stages, expected, lambda: feedback.precoder)
            expected = expected.reshape(-1, *expected.shape[-2:])
            size = float(np.linalg.norm(expected)) / len(expected) ** 0.5 or size
            if precoder is not None:
                expected = expected @ self._bands.by_subcarrier(precoder)
            self._noise = self._noise or estimate.noise_variance or 0.0
        streams = self._config.arrays.ue_antennas
        powers = np.ones(streams)
        if precoder is not None:
            powers = np.sum(np.abs(precoder) ** 2, axis=-2).reshape(-1, streams).mean(axis=0)
            if not (stages.has_own_precoder or _is_unitary(precoder)):
                precoder, powers = None, np.ones(streams)
        self._sizes.append((number, size))
        if (channels := self._likely_channels(size, expected)) is not None:
            self._layers.choose(channels, self._smoother.distortions[1], powers)
        return precoder

    def _likely_channels(self, size: float, expected: Complex | None) -> Complex | None:
        """In units of the noise. The training's W stands in until blocks have been seen."""
        channels = self._recent.under(size)
        if channels is None and expected is not None:
            channels = _FIRST_CAUTION * expected
        if channels is None or not 0 < self._noise < math.inf:
            return None
        signal = np.sum(np.abs(channels) ** 2, axis=(1, 2), keepdims=True) / channels.shape[1]
        return np.array(channels / np.sqrt(self._noise + self._smoother.distortions[0] * signal))

    def _csi_of(self, channels: Complex, smoothed: Csi) -> Csi:
        """For a tracker's own W, held over each block. The smoothed pilots show its error."""
        middle = smoothed.at(block_middle(self._config))
        motion = smoothed.slope + 1j * smoothed.rotation * smoothed.estimate
        errors = np.mean(np.abs(channels - middle) ** 2 + np.abs(motion) ** 2 / 12, axis=1)
        return smoothed._replace(
            estimate=channels,
            slope=np.zeros_like(channels),
            rotation=0.0,
            error_variance=smoothed.error_variance + errors,
        )

    def _see_channels(self, number: int, csi: Csi, channels: Complex) -> None:
        if not csi.valid.any():
            return
        if not np.isfinite(channels).all():
            channels = csi.estimate
        size = next((size for frame, size in reversed(self._sizes) if frame <= number), 1.0)
        self._recent.see(channels[csi.valid], size)
        self._noise = csi.noise_variance + quantile(csi.error_variance.sum(axis=1), 0.5)

    def _refit(self, frame: Frame, found: Detection, sent: Bits | None) -> Lesson | None:
        assert frame.csi is not None
        assert found.coded is not None
        is_smoothed = found.bursts is not None and not frame.keeps_channel
        found.coded.is_smoothed = is_smoothed and sent is None
        if sent is None or frame.header is None:
            return None
        blocks, amplitudes = frame.body.blocks, frame.header.scheme.amplitudes
        symbols = self._layout.frame_blocks(frame.body.frame, frame.header, sent)
        quiet = np.ones((len(blocks), blocks.shape[2]), bool)
        if found.bursts is not None:
            np.less(found.bursts, 0.1, out=quiet[:, -found.bursts.shape[1] :])
            found.quality[:, EVM] = _evm(found.symbols, symbols, amplitudes)
        known = self._smoother.times, symbols, amplitudes, quiet
        refit, lesson = fit_decoded(frame.csi, blocks, *known)
        if is_smoothed:
            found.channel = refit
        return lesson


@kernel
def _evm(equalised: Complex, sent: Complex, amplitudes: Real) -> Real:
    """(B,) of (B, Q, Td) symbols, against the last Td that were sent on each layer that is on."""
    count, streams, length = equalised.shape
    evm, first = np.empty(count), np.uint64(sent.shape[2] - length)
    for b in range(count):
        error = used = 0.0
        for q in range(streams):
            if amplitudes[q]:
                scale, used = 1.0 / amplitudes[q], used + length
                for t in range(np.uint64(length)):
                    error += power(equalised[b, q, t] - sent[b, q, first + t] * scale)
        evm[b] = math.sqrt(error / used)
    return evm


def _is_unitary(precoder: Complex) -> bool:
    gram = precoder.conj().swapaxes(-1, -2) @ precoder
    return bool(np.abs(gram - np.eye(precoder.shape[-1])).max() < 1e-5)
