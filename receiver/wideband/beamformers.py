"""The built-in beamformers over a band: one state for all of it, and a precoder by sub-band."""

import numpy as np

from irs_link import Feedback, LinkConfig
from irs_link.arrays import Complex, Real
from irs_link.phy.constellation import axis_levels
from irs_link.phy.ofdm.grid import Grid
from irs_link.surface.grouping import Grouping
from receiver.beamforming.chernoff import load_beams
from receiver.beamforming.greatest import MaxRateBeamformer
from receiver.beamforming.interface import Beamformer
from receiver.beamforming.rate import water_filling
from receiver.results import Estimate
from receiver.wideband.parts import band_of, dominant_over_band, part_edges
from receiver.wideband.precoders import band_modes
from receiver.wideband.search import StateSearch

# At the lowest SNR, the greatest rate is the greatest power. The usual one is a first guess.
_LOWEST_SNR, _USUAL_SNR, _HIGHEST_SNR = 1e-4, 100.0, 1e8


class WideDominantBeamformer(Beamformer):
    def __init__(self, config: LinkConfig) -> None:
        self._groups = Grouping.of(config.irs)

    def choose(self, estimate: Estimate) -> Feedback:
        return dominant_over_band(self._groups, band_of(estimate))


class WideMaxPowerBeamformer(Beamformer):
    """The state with the greatest ‖W‖² over the band, and no precoder."""

    def __init__(self, config: LinkConfig) -> None:
        self._config, self._groups = config, Grouping.of(config.irs)

    def choose(self, estimate: Estimate) -> Feedback:
        search = StateSearch(self._config, estimate)
        noise = search.power / _LOWEST_SNR
        state = search.state_near(search.free_phases(noise), noise)
        return Feedback(self._groups.copy_to_elements(state))


class WideMaxRateBeamformer(MaxRateBeamformer):
    """The state with the greatest sum rate, and water-filling within each sub-band."""

    def __init__(self, config: LinkConfig) -> None:
        super().__init__(config)
        self._config, self._grid = config, Grid(config)

    def choose(self, estimate: Estimate) -> Feedback:
        search = StateSearch(self._config, estimate)
        heard = estimate.noise_variance if self._noise is None else self._noise
        noise = search.power / _USUAL_SNR if heard is None else heard / search.unit / search.unit
        noise = float(np.clip(noise, search.power / _HIGHEST_SNR, search.power / _LOWEST_SNR))
        free, to_elements = search.free_phases(noise), self._groups.copy_to_elements
        if not self._precodes:
            return Feedback(to_elements(search.state_near(free, noise)))

        def precoders(state: Complex) -> Complex:
            channels = estimate.under(to_elements(state)) / search.unit
            if channels.ndim == 2:
                channels = channels[None].repeat(len(self._grid.band_centres), axis=0)
            gains, modes = band_modes(self._grid, channels)
            return modes @ self._loading(gains.clip(0), noise)

        state = search.state_near(free, noise, self._by_part(precoders(free), search.size))
        return Feedback(to_elements(state), precoders(state))

    def _loading(self, gains: Real, noise: float) -> Complex:
        """From streams to modes, for the modes' (bands, Q) power gains."""
        filled = [water_filling(np.diag(np.sqrt(each) + 0j), noise) for each in gains]
        return np.array(np.linalg.norm(filled, axis=1)[..., None] * self._mixer)

    def _by_part(self, by_band: Complex, count: int) -> Complex:
        if count == len(by_band):
            return by_band
        edges = part_edges(len(self._grid.data), count)
        middles = self._grid.data[(edges[:-1] + edges[1:]) // 2]
        return np.asarray(self._grid.precoders(by_band)[middles])


class WideAgedBeamformer(WideMaxRateBeamformer):
    """Loads the streams onto the modes for one modulation, and seeks the sum rate under that."""

    def _loading(self, gains: Real, noise: float) -> Complex:
        """The same in all sub-bands, or the transmitter could not interpolate between them."""
        modulation = self._config.modulation
        # Errors come from the faded sub-bands, which a harmonic mean heeds.
        typical = 1 / np.mean(1 / (gains + 1e-9 * gains.max() + 1e-100), axis=0)
        modes = np.diag(np.sqrt(typical / typical[0]) + 0j)[None, : self._config.arrays.bs_antennas]
        return load_beams(modes, 1 if modulation == "bpsk" else 2, len(axis_levels(modulation)))
