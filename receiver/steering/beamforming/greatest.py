"""Beamformers that search the surface's own states for the greatest power, or the greatest rate.

One state serves the whole band, and each sub-band gets its own precoder.
"""

import numpy as np

from irs_link import Feedback, LinkConfig
from irs_link.arrays import Complex, Real, complex_array
from irs_link.phy.bands import Bands
from irs_link.phy.constellation import axis_levels
from irs_link.phy.pilots import pilot_matrix
from irs_link.surface.grouping import Grouping
from irs_link.surface.phase_set import PhaseSet
from receiver.estimation.band.parts import part_edges
from receiver.results import Estimate
from receiver.steering.beamforming.ascent import FOR_POWER
from receiver.steering.beamforming.interface import Beamformer
from receiver.steering.beamforming.rate import water_filling
from receiver.steering.beamforming.search import StateSearch
from receiver.tracking.pilot_fit import fit_pilots

_PARTS_A_BAND = 3
_PRECODER_ROUNDS = 2
# Keeps determinants finite. Beyond these, the best choice no longer changes.
_SNR_LIMITS = 1e-8, 1e8
# 20 dB for a channel 20 dB under the search's unit, which no state can exceed.
_USUAL_SNR = 1e4


class MaxPowerBeamformer(Beamformer):
    """The state with the greatest ‖W‖², and no precoder."""

    def __init__(self, config: LinkConfig) -> None:
        self._groups, self._phase_set = Grouping.of(config.irs), PhaseSet.of(config.irs)
        self._bands = Bands(config)

    def choose(self, estimate: Estimate) -> Feedback:
        return Feedback(self._groups.copy_to_elements(self.phases_for_rate(estimate, FOR_POWER)))

    def phases_for_rate(self, estimate: Estimate, snr: float) -> Complex:
        """(groups,): the state with the greatest rate, at an `snr` in the search's unit."""
        search = self._search(estimate)
        return search.state_near(search.free_phases(snr), snr)

    def _search(self, estimate: Estimate) -> StateSearch:
        parts = _PARTS_A_BAND * self._bands.count
        return StateSearch(self._groups, self._phase_set, estimate, parts)


class MaxRateBeamformer(MaxPowerBeamformer):
    """The state with the greatest rate, in turn with a water-filling precoder if that is allowed.

    The noise is what the pilots of the latest blocks showed, or else the estimator's. Until there
    is either, this is the greatest power on one carrier, and assumes a usual SNR over a band.
    """

    hears_blocks = True

    def __init__(self, config: LinkConfig) -> None:
        super().__init__(config)
        self._config, streams = config, config.arrays.ue_antennas
        pilots = pilot_matrix(streams, config.frame.pilot_symbols)
        self._pilot_inverse = pilots.conj().T.copy() / config.frame.pilot_symbols
        self._block_shape = config.arrays.bs_antennas, config.block_symbols
        self._spare_pilots = config.frame.pilot_symbols - streams
        self._precodes = config.receiver.precoding and streams > 1
        self._mixer = _stream_mixer(config.modulation, streams)
        self.reset()

    def reset(self) -> None:
        self._noise: float | None = None
        self.steers_early = not self._spare_pilots

    def warm_up(self, estimate: Estimate) -> None:
        self.hear(np.ones((1, *self._block_shape), complex))
        self._noise = 1.0
        self.choose(estimate)

    def hear(self, blocks: Complex) -> None:
        if self._spare_pilots:
            blocks = complex_array(blocks, (len(blocks), *self._block_shape), "the blocks")
            _, unit, noise, _ = fit_pilots(blocks, self._pilot_inverse)
            if noise:
                self._noise, self.steers_early = noise * unit * unit, True

    def choose(self, estimate: Estimate) -> Feedback:
        estimate.require_shape(self._config.channel_shape)
        noise = estimate.noise_variance if self._noise is None else self._noise
        if noise is None and not self._config.band_shape:
            return super().choose(estimate)
        search, bands = self._search(estimate), self._bands
        noise = 1 / _USUAL_SNR if noise is None else noise / search.unit / search.unit
        snr = 1 / min(max(float(noise), _SNR_LIMITS[0]), _SNR_LIMITS[1])

        def precoder(state: Complex) -> Complex:
            channels = estimate.under(self._groups.copy_to_elements(state)) / search.unit
            gains, modes = bands.modes(channels)
            return np.reshape(
                modes @ self._loading(np.maximum(gains, 0), snr), bands.precoder_shape
            )

        free, edges = search.free_phases(snr), part_edges(bands.subcarriers, search.parts)
        for _ in range(_PRECODER_ROUNDS * self._precodes):
            by_part = bands.by_subcarrier(precoder(free))[(edges[:-1] + edges[1:]) // 2]
            free = search.under_precoders(by_part, free, snr)
        state = search.state_near(free, snr)
        chosen = precoder(state) if self._precodes else None
        return Feedback(self._groups.copy_to_elements(state), chosen)

    def _loading(self, gains: Real, snr: float) -> Complex:
        """From streams to modes, for the modes' (bands, Q) power gains."""
        powers = water_filling(gains, 1 / snr, gains.shape[1])
        return np.asarray(np.sqrt(powers)[..., None] * self._mixer)


def _stream_mixer(modulation: str, streams: int) -> Complex:
    """A unitary matrix, so it costs no rate, whose first row adds the streams up to a larger QAM.

    The link always sends Q streams. Without this, a mode left dry would take one of them with it.
    """
    order = np.arange(streams)
    if modulation == "bpsk":
        weights = 1j ** (order % 2) / 2.0 ** (order // 2)
    else:
        weights = float(len(axis_levels(modulation))) ** -order + 0j
    return np.array(np.linalg.qr(weights[:, None], mode="complete")[0].T, complex)
