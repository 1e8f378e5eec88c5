"""Random links from all over the range that the receiver is meant for."""

import numpy as np

from irs_link import ConfigError, LinkConfig
from irs_link.config.settings import BITS_PER_SYMBOL

ARRAYS = [(1, 1), (2, 1), (4, 1), (8, 1), (1, 2), (2, 2), (2, 2), (3, 2), (4, 2), (8, 2)]
ARRAYS += [(3, 3), (4, 4), (4, 4), (8, 4), (8, 8)]
# Beyond this, or in long blocks, the tree search would take most of the benchmark's time.
MOST_VECTOR_BITS = 24
ANY_WAVEFORM = [
    {"iq_image_db": -30},
    {"amplifier_backoff_db": 15},
    {"converter_bits": 10},
    {"burst_db": 25, "burst_symbols": 20},
]
WITH_A_CARRIER = [
    {"carrier_offset": 0.002, "clock_error_ppm": 20, "timing_offset": 0.4},
    {"phase_noise_deg": 0.05},
    {"dc_offset_db": -10},
]


def draw_link(number):
    """The keys of link `number`. A draw that the configuration refuses is made again."""
    rng = np.random.default_rng([number, 20])
    while True:
        keys = _keys(lambda *options: options[rng.integers(len(options))])
        try:
            LinkConfig.load(None, keys)
        except ConfigError:
            continue
        return keys


def _keys(pick):
    antennas, streams = pick(*ARRAYS)
    waveform, model = pick("plain", "shaped", "shaped", "ofdm"), pick(*_MODELS)
    fitting = [name for name, bits in BITS_PER_SYMBOL.items() if bits * streams <= MOST_VECTOR_BITS]
    code = {"frame.code": "ldpc", "frame.code_rate": pick(0.35, 0.5, 0.8)}
    keys = {
        "arrays.bs_antennas": antennas,
        "arrays.ue_antennas": streams,
        "waveform.symbol_rate": 250e3,
        "radio.frequency_hz": 5.53e9,
        "channel.model": model,
        "frame.modulation": pick(*fitting),
        "frame.blocks": pick(2, 5, 8),
        "frame.pilot_symbols": pick(streams, 2 * streams, 16),
        "frame.data_symbols": pick(24, 48, 120, 248),
    } | pick({}, {}, code, {"frame.modulation": "adaptive"}, {"frame.modulation": "adaptive"})
    if waveform == "shaped":
        keys["waveform.samples_per_symbol"] = pick(2, 2, 3, 4)
    if waveform == "ofdm":
        del keys["frame.pilot_symbols"]
        keys |= {
            "waveform.subcarriers": pick(64, 64, 128),
            "waveform.samples_per_symbol": pick(1, 2),
        }
        keys |= {"waveform.symbol_rate": 5e6, "frame.blocks": 2, "frame.data_symbols": pick(8, 14)}
        keys["frame.training_interval"] = pick(2, 4)
    keys |= _channel(pick, model) | _surface(pick, model, waveform)
    if (
        keys["frame.modulation"] != "adaptive"
        and streams * BITS_PER_SYMBOL[keys["frame.modulation"]] > 8
    ):
        keys["frame.data_symbols"] = min(
            keys["frame.data_symbols"], 8 if waveform == "ofdm" else 48
        )
    choices = [{}, {}, *ANY_WAVEFORM, *WITH_A_CARRIER * (waveform != "plain")]
    return keys | {
        f"channel.{key}": value for key, value in (pick(*choices) | pick(*choices)).items()
    }


_MODELS = "geometric", "geometric", "rayleigh", "rician", "room", "room", "room"


def _channel(pick, model):
    if model == "room":
        return {
            "room.speed_m_s": pick(0, 0.5, 0.5, 3, 14),
            "room.echo_db": pick(-6, 0),
            "frame.direct_path": True,
        }
    paths = pick(2, 4)
    keys = {"channel.ue_correlation": pick(0.75, 0.95, 1.0)}
    keys |= {"channel.bs_paths": paths, "channel.ue_paths": paths}
    return keys | pick({}, {}, {"channel.direct_path_db": 0, "frame.direct_path": True})


def _surface(pick, model, waveform):
    rows, cols = pick((4, 4), (8, 4), (8, 4), (6, 5))
    keys = {"irs.rows": rows, "irs.cols": cols, "irs.phase_bits": pick(None, None, 1, 2)}
    keys |= pick({}, {}, {}, {"irs.group_rows": 2})
    if model == "room" and waveform != "ofdm" and pick(True, False, False):
        keys |= {"irs.switch_seconds": 0.003, "room.speed_m_s": pick(0, 0.5)}
        keys |= {"frame.blocks": 12, "frame.data_symbols": 120, "frame.direct_path": False}
    return keys
