"""The stream receiver's part for a coded link: blocks in, payloads and requests out."""

import logging
import math
from collections import Counter, deque
from functools import cache

import numpy as np

from irs_link import Feedback, LinkConfig
from irs_link.arrays import Complex, Real
from irs_link.feedback import Request
from irs_link.phy.coded.header import Header
from irs_link.phy.coded.scheme import Scheme
from irs_link.phy.ofdm.grid import Grid
from irs_link.surface.quantiser import Quantiser
from receiver.decoding.adaptation import Adaptation
from receiver.decoding.frame_decoder import FrameDecoder
from receiver.decoding.header_reader import HeaderReader
from receiver.decoding.recent_channels import RecentChannels
from receiver.receiver import Receiver
from receiver.results import EVM, Detection, Estimate
from receiver.sync.interface import WideView
from receiver.tracking.grid_smoother import GridSmoother
from receiver.tracking.pilot_smoother import FrameFit, PilotSmoother
from receiver.tracking.soft_tracker import SoftTracker
from receiver.wideband.precoders import band_modes

_warn_once = cache(logging.getLogger(__name__).warning)
_MOST_WANTED = 8
_FIRST_HARD_BER, _FIRST_CAUTION = 0.02, 0.85


class CodedLink:
    """An adaptive link with the usual tracker gets a `PilotSmoother` in its place."""

    def __init__(self, config: LinkConfig, receiver: Receiver, events: Counter[str]) -> None:
        self._events = events
        self._config, self._receiver, self._quantiser = config, receiver, Quantiser(config.irs)
        smoother = GridSmoother if config.ofdm else PilotSmoother
        self._grid = Grid(config) if config.ofdm else None
        if config.adapts and type(receiver.tracker) is SoftTracker:
            receiver.tracker = smoother(config)
        self.chooses_symbols = isinstance(receiver.tracker, PilotSmoother)
        if config.adapts and not self.chooses_symbols:
            _warn_once(
                "this tracker detects one modulation, so the link adapts only the rate of QPSK"
            )
        self._smoother = (
            receiver.tracker if isinstance(receiver.tracker, PilotSmoother) else smoother(config)
        )
        self.reset()

    def reset(self) -> None:
        self._decoder = decoder = FrameDecoder(self._config)
        self._adaptation = Adaptation(self._config, decoder.layout, self.chooses_symbols)
        self._smoother.reset()
        self._headers = HeaderReader(self._config, decoder.layout, self._smoother)
        self._heard, self._hard_ber = -1, _FIRST_HARD_BER
        self._sizes: deque[tuple[int, float]] = deque(maxlen=8)
        """What each frame's W was expected to measure."""
        self._noise: float | None = None
        self._recent = RecentChannels()
        self._unprecoded: Complex | None = None
        self._last_estimate: Estimate | None = None

    def warm_up(self) -> None:
        """Compile or load every kernel now. Ends with `reset`."""
        shape = (
            self._config.blocks,
            self._config.arrays.bs_antennas,
            self._config.block_symbols,
        )
        fit = self._smoother.fit(np.random.default_rng(0).standard_normal(shape) + 0j)
        self._headers.read(0, fit)
        header = Header(Scheme.uniform(self._config), 0)
        self._decoder.layout.header.channel_bits(header)
        if self.chooses_symbols:
            self._smoother.detect(fit, header.scheme)
            self._adaptation.choose(fit.levels)
        self.reset()

    def see_preamble(self, view: WideView | None, variance: float) -> None:
        """With OFDM. Between trainings, it keeps the precoders fresh."""
        self._unprecoded = None if view is None else view.channels
        self._smoother.noise_hint = variance
        if self._noise is None and 0 < variance < math.inf:
            self._noise = variance

    def receive(
        self, frame: int, blocks: Complex, phases: Complex | None, precoder: Complex | None
    ) -> Detection:
        smoother, decoder = self._smoother, self._decoder
        fit, self._heard = smoother.fit(blocks), frame
        header = self._headers.read(frame, fit)
        if self.chooses_symbols:
            self._receiver.beamformer.hear(blocks)
            scheme = self._adaptation.scheme if header is None else header.scheme
            found, bursts = smoother.detect(fit, scheme)
            found.coded = coded = decoder.decode(frame, header, found.llrs)
            coded.is_smoothed = not self._learn_channel(frame, fit, found, scheme, bursts)
        else:
            found = self._receiver.track(blocks, phases, precoder)
            fits = header is not None and header.scheme[:2] == Scheme.uniform(self._config)[:2]
            found.coded = coded = decoder.decode(
                frame, header, self._soft_bits(found) if fits else None
            )
            if coded.channel_bits:
                self._hard_ber += 0.3 * (coded.channel_errors / coded.channel_bits - self._hard_ber)
        self._events["unread_header"] += header is None
        self._events["abandoned_frame"] += sum(not each.is_whole for each in coded.deliveries)
        if fit.valid.all() and (header is None or coded.codewords):
            failed = header is None or coded.codeword_errors > 0
            self._adaptation.see_outcome(
                coded.scheme, coded.bits_a_vector, failed, coded.unforeseen
            )
        return found

    def complete(self, frame: int, feedback: Feedback, estimate: Estimate | None) -> Feedback:
        """Add the request. With an `estimate`, the precoder becomes W's modes, strongest first."""
        precoder, expected, size = (
            feedback.precoder,
            None,
            self._sizes[-1][1] if self._sizes else 1.0,
        )
        is_stale, self._last_estimate = estimate is self._last_estimate, estimate
        if (
            self.chooses_symbols
            and estimate is not None
            and is_stale
            and self._unprecoded is not None
        ):
            precoder = self.modes_of(self._unprecoded)
        elif self.chooses_symbols and estimate is not None and estimate.valid:
            expected = estimate.under(self._quantiser.nearest(feedback.phases))
            precoder, expected = self.modes_of(expected), expected.reshape(-1, *expected.shape[-2:])
            size = float(np.linalg.norm(expected)) / len(expected) ** 0.5 or size
            if precoder is not None:
                grid = self._grid
                expected = expected @ (
                    precoder if grid is None else grid.precoders(precoder)[grid.data]
                )
            self._noise = self._noise or estimate.noise_variance
        elif self.chooses_symbols and precoder is not None and not _is_unitary(precoder):
            precoder = None
        self._sizes.append((frame, size))
        adaptation = self._adaptation
        scheme = adaptation.choose(self._likely_channels(size, expected))
        pending = list(self._decoder.open_frames.values())[:_MOST_WANTED]
        repeats = tuple(
            each.wanted(adaptation.bits_a_vector, scheme.vector_bits) for each in pending
        )
        return Feedback(feedback.phases, precoder, Request(*scheme, repeats, self._heard))

    def _likely_channels(self, size: float, expected: Complex | None) -> Complex | None:
        """In units of the noise. The training's W stands in until blocks have been seen."""
        channels = self._recent.under(size)
        if channels is None and expected is not None:
            channels = _FIRST_CAUTION * expected
        if channels is None or not self._noise:
            return None
        signal = np.sum(np.abs(channels) ** 2, axis=(1, 2), keepdims=True) / channels.shape[1]
        return np.array(channels / np.sqrt(self._noise + self._smoother.distortion * signal))

    def modes_of(self, channel: Complex) -> Complex | None:
        """The unitary precoder for W. Powers are the scheme's, so the pilots show all of W."""
        if not self._config.receiver.precoding or channel.shape[-1] == 1:
            return None
        scaled = channel / (np.abs(channel).max() or 1.0)
        if self._grid is not None:
            return band_modes(self._grid, scaled)[1]
        modes = np.linalg.eigh(scaled.conj().T @ scaled)[1][:, ::-1]
        return np.ascontiguousarray(modes)

    def _learn_channel(
        self, frame: int, fit: FrameFit, found: Detection, scheme: Scheme, bursts: Real
    ) -> bool:
        """Returns whether W has been refitted on the decoded symbols."""
        if not fit.valid.any():
            return False
        size = next((size for number, size in reversed(self._sizes) if number <= frame), 1.0)
        self._recent.see(found.channel[fit.valid], size)
        self._noise = (fit.noise + float(np.median(fit.doubts.sum(axis=1)))) * fit.unit**2
        if (sent := self._decoder.sent_blocks(frame)) is not None:
            found.channel = self._smoother.learn(fit, sent, scheme.amplitudes, bursts)
            used = scheme.amplitudes > 0
            data = sent[:, used, -found.symbols.shape[2] :] / scheme.amplitudes[used, None]
            found.quality[:, EVM] = np.sqrt(
                np.mean(np.abs(found.symbols[:, used] - data) ** 2, axis=(1, 2))
            )
        return sent is not None

    def _soft_bits(self, found: Detection) -> Real:
        """Bare bits are as sure as those that have decoded turned out to be."""
        llrs = found.llrs
        if llrs is None:
            sure = math.log(1 / min(max(self._hard_ber, 1e-4), 0.45) - 1)
            llrs = (sure - 2 * sure * found.bits).astype(np.float32)
        return np.where(found.valid[:, None], llrs, np.float32(0))


def _is_unitary(precoder: Complex) -> bool:
    return bool(
        np.allclose(
            precoder.conj().swapaxes(-1, -2) @ precoder, np.eye(precoder.shape[-1]), atol=1e-6
        )
    )
