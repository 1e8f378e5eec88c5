"""The words on a figure, for columns, configuration keys and their values."""

from typing import Any

_QUANTITIES = {
    "nmse_cascaded_db": "NMSE(R)",
    "nmse_channel_db": "NMSE(W)",
    "ber": "Bit error rate",
    "irs_gain_db": "Gain over random phases",
    "gain_db": "Gain over random patterns",
    "seconds": "Time (s)",
    "achievable_rate": "Achievable rate (bit/s/Hz)",
    "goodput": "Goodput (bit/s/Hz)",
    "capacity": "Capacity (bit/s/Hz)",
    "codeword_error_rate": "BLER of first transmissions",
    "ber_before_decoding": "Bit error rate before decoding",
    "ebn0_db": "Eb/N0",
    "link_snr_db": "SNR before steering",
    "channel.snr_db": "SNR",
    "channel.training_snr_db": "Training SNR",
    "channel.model": "Channel model",
    "channel.rician_k_db": "Rician K-factor",
    "channel.bs_correlation": "Correlation from frame to frame, δ",
    "channel.ue_correlation": "Correlation from block to block, λ",
    "channel.direct_path_db": "Direct path",
    "arrays.bs_antennas": "Base station antennas, M",
    "arrays.ue_antennas": "User antennas, Q",
    "irs.elements": "Surface elements, N",
    "irs.rows": "Surface rows",
    "irs.cols": "Surface columns",
    "irs.phase_bits": "Phase resolution (bits)",
    "frame.pilot_symbols": "Pilots in a block, Tp",
    "frame.data_symbols": "Data symbols in a block, Td",
    "frame.training_symbols": "Training symbols, T0",
    "frame.training_interval": "Training interval (frames)",
    "frame.blocks": "Blocks in a frame, K",
    "room.direct_loss_db": "Blockage of the direct path",
    "room.speed_m_s": "User speed",
    "waveform.symbol_rate": "Symbol rate (symbols/s)",
    "waveform.cyclic_prefix": "Cyclic prefix (periods of the symbol rate)",
}
_UNITS = {"_db": "dB", "_dbm": "dBm", "_m_s": "m/s", "_m": "m", "_deg": "degrees", "_hz": "Hz"} | {
    "_ns": "ns",
    "_ppm": "ppm",
    "_seconds": "s",
}
_WORDS = {"bs": "base station", "ue": "user", "dc": "DC", "iq": "I/Q", "adc": "ADC"}
_RECEIVERS = {
    "enhanced": "Enhanced receiver",
    "enhanced-unprecoded": "Enhanced, no precoder",
    "enhanced-true-channel": "Enhanced, true W",
    "paper": "Paper's receiver",
    "paper-repeated": "Paper's receiver, repeated data",
    "pilot-only": "Pilots only",
    "true-channel": "True W",
    "ls": "Least squares",
    "krf": "KRF, held",
    "krf-retrained": "KRF, retrained",
    "bound": "Cramér–Rao bound",
    "random-phases": "Random phases",
    "s-opt": "Paper's phases",
    "max-power": "Greatest power",
    "max-rate": "Greatest rate",
    "true-s-opt": "Paper's phases, from the true channel",
    "true-max-power": "Greatest power, from the true channel",
    "true-max-rate": "Greatest rate, from the true channel",
    "no-surface": "Without the surface",
}
# Values that need no word on what they are.
_VALUES: dict[str, dict[Any, str]] = {
    "receiver": _RECEIVERS,
    "receiver.algorithm": _RECEIVERS,
    "receiver.beamformer": _RECEIVERS | {"aged": "Aged channel", "random": "Random phases"},
    "irs.phase_bits": {None: "continuous phases", 1: "1 bit"}
    | {bits: f"{bits} bits" for bits in range(2, 17)},
    "frame.modulation": {"bpsk": "BPSK", "qpsk": "QPSK", "adaptive": "Adaptive"}
    | {f"{size}qam": f"{size}-QAM" for size in (16, 64, 256)},
    "receiver.harq": {True: "with HARQ", False: "without HARQ"},
    "frame.code": {"none": "uncoded", "ldpc": "LDPC"},
    "channel.model": {
        "geometric": "Geometric channel",
        "rayleigh": "Rayleigh fading",
        "rician": "Rician fading",
        "room": "Room",
    },
    "channel.direct_path_db": {None: "no direct path"},
    "waveform.subcarriers": {None: "single carrier"},
    "room.direct_loss_db": {float("inf"): "direct path blocked"},
}


def axis_label(column: str) -> str:
    """As in "Transmit power (dBm)"."""
    name, unit = _quantity(column)
    return f"{name} ({unit})" if unit else name


def value_label(column: str, value: Any) -> str:
    """For a tick on an axis that `axis_label` names."""
    if (known := _known(column, value)) is not None:
        return known
    if value is None or isinstance(value, bool):
        return {None: "unset", True: "on", False: "off"}[value]
    return f"{value:g}".replace("-", "−") if isinstance(value, float) else str(value)


def legend_label(column: str, value: Any) -> str:
    """Stands alone, as in "SNR 10 dB", "N = 64" or "2 bits"."""
    text = value_label(column, value)
    if column in ("receiver", "steering") or _known(column, value) is not None:
        return text
    name, unit = _quantity(column)
    _, comma, symbol = name.rpartition(", ")
    if comma and len(symbol) <= 2:
        return f"{symbol} = {text}"
    return f"{name} {text} {unit}" if unit and value is not None else f"{name} {text}"


def literal(value: Any) -> str:
    """Keeps Matplotlib from reading a user's text as mathematics."""
    return str(value).replace("$", r"\$")


def _known(column: str, value: Any) -> str | None:
    plain = isinstance(value, str | int | float | None)
    return _VALUES.get(column, {}).get(value) if plain else None


def _quantity(column: str) -> tuple[str, str]:
    """Its name and its unit. A key that is not listed is spelt out."""
    parts = column.split(".")
    axis = f", along {parts.pop()}" if len(parts) == 3 else ""
    ending = next((ending for ending in _UNITS if parts[-1].endswith(ending)), "")
    words = " ".join(_WORDS.get(word, word) for word in parts[-1].removesuffix(ending).split("_"))
    name = _QUANTITIES.get(column, words[:1].upper() + words[1:] + axis.removeprefix(","))
    return name, _UNITS.get(ending, "")
