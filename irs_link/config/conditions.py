"""Rules that tie several keys together: size limits and the paper's identifiability conditions."""

import math

from irs_link.config.coded_frame import header_size, payload_room, shortest_header
from irs_link.config.keys import LinkKeys
from irs_link.config.settings import BITS_PER_SYMBOL
from irs_link.errors import ConfigError

MAX_ELEMENTS = 16_384
MAX_ARRAY_VALUES = 1 << 25
_MOST_CORRELATED = 4096


def check_conditions(config: LinkKeys) -> None:
    """Raise `ConfigError` for the first rule that `config` breaks."""
    _check_surface(config)
    _check_sizes(config)
    _check_waveform(config)
    _check_ofdm(config)
    _check_channel(config)
    if config.coded:
        _check_code(config)
    if config.probes:
        _check_probing(config)
    else:
        (_check_parkron if config.stage("estimator") == "parkron" else _check_patterns)(config)
    (_check_tbt if config.stage("tracker") == "tbt" else _check_pilots)(config)


def _check_code(config: LinkKeys) -> None:
    if config.frame.repeat_data:
        raise ConfigError("a coded link repeats what is needed by itself; unset frame.repeat_data")
    symbols = config.blocks * config.frame.data_symbols
    remedy = "raise frame.blocks or frame.data_symbols"
    _require("K·Td of two headers, for a code", symbols, 2 * shortest_header(config), remedy)
    if not config.adapts:  # an adaptive link takes whatever rate it needs
        width = config.arrays.ue_antennas * BITS_PER_SYMBOL[config.modulation]
        rate = config.frame.code_rate
        room = rate * width * (symbols - header_size(config, width * rate).symbols)
        condition = "a byte of payload in a frame, beside its header and its CRC"
        _require(condition, max(payload_room(room), 0), 8, f"{remedy}, or frame.code_rate")


def _check_surface(config: LinkKeys) -> None:
    irs = config.irs
    for axis, size, group in (
        ("rows", irs.rows, irs.group_rows),
        ("cols", irs.cols, irs.group_cols),
    ):
        if size % group:
            raise ConfigError(f"irs.group_{axis} = {group} must divide irs.{axis} = {size}")
    states = irs.state_phases_deg or ()
    if irs.state_gains_db is not None and len(irs.state_gains_db) != len(states):
        raise ConfigError("irs.state_gains_db needs one gain for each of irs.state_phases_deg")
    if states and irs.phase_bits is not None and len(states) != 1 << irs.phase_bits:
        raise ConfigError(f"irs.state_phases_deg has {len(states)} states, unlike irs.phase_bits")
    gains = irs.state_gains_db or [0] * len(states)
    if len({(phase % 360, gain) for phase, gain in zip(states, gains, strict=True)}) == 1:
        raise ConfigError("irs.state_phases_deg must hold states that differ")
    least = config.settle_symbols + config.arrays.ue_antennas
    _require(
        "a hold ≥ irs.settle_symbols + Q", config.hold_symbols, least, "raise irs.hold_symbols"
    )


def _check_channel(config: LinkKeys) -> None:
    if config.channel.file is not None and config.channel.model != "geometric":
        raise ConfigError("set channel.file or channel.model, not both")
    if config.channel.model == "room":
        _check_room(config)
    if config.channel.element_correlation == "isotropic" and config.elements > _MOST_CORRELATED:
        raise ConfigError(
            f"channel.element_correlation = isotropic has a limit of {_MOST_CORRELATED:,} elements"
        )


def _check_room(config: LinkKeys) -> None:
    room, facing = config.room, math.radians(config.room.surface_azimuth_deg)
    if config.channel.direct_path_db is not None:
        raise ConfigError(
            "a room has its own direct path: use room.direct_loss_db, not channel.direct_path_db"
        )
    for name in ("bs_position_m", "ue_position_m"):
        x, y, _ = (a - b for a, b in zip(getattr(room, name), room.surface_position_m, strict=True))
        if x * math.cos(facing) + y * math.sin(facing) < 0.01:
            raise ConfigError(
                f"room.{name} = {list(getattr(room, name))} needs to be in front of the surface, "
                "which room.surface_position_m and room.surface_azimuth_deg place"
            )


def _check_waveform(config: LinkKeys) -> None:
    radio, channel = config.radio, config.channel
    devices = {
        "radio.transmit_device": radio.transmit_device,
        "radio.receive_device": radio.receive_device,
    }
    only_shaped = devices | {
        "waveform.turnaround_symbols": config.waveform.turnaround_symbols,
        "channel.carrier_offset": channel.carrier_offset,
        "channel.carrier_drift": channel.carrier_drift,
        "channel.timing_offset": channel.timing_offset,
        "channel.clock_error_ppm": channel.clock_error_ppm,
        "channel.phase_noise_deg": channel.phase_noise_deg,
        "channel.dc_offset_db": channel.dc_offset_db is not None,
    }
    for name, used in only_shaped.items():
        if used and not config.shaped:
            raise ConfigError(f"{name} needs waveform.samples_per_symbol of 2 or more")
    for name, device in devices.items():
        if device and None in (radio.frequency_hz, config.waveform.symbol_rate):
            raise ConfigError(f"{name} needs radio.frequency_hz and waveform.symbol_rate")
    if radio.transmit_device and config.gnuradio.transmit_to:
        raise ConfigError("set radio.transmit_device or gnuradio.transmit_to, not both")
    if radio.receive_device and config.gnuradio.receive_from:
        raise ConfigError("set radio.receive_device or gnuradio.receive_from, not both")


def _check_ofdm(config: LinkKeys) -> None:
    size = config.waveform.subcarriers
    if size is None:
        if config.waveform.cyclic_prefix is not None:
            raise ConfigError("waveform.cyclic_prefix needs waveform.subcarriers")
        return
    if 2 * config.cyclic_prefix > size:
        raise ConfigError(
            f"waveform.cyclic_prefix may be at most {size // 2}, half the subcarriers"
        )
    if config.frame.repeat_data:
        raise ConfigError("OFDM cannot repeat its data; unset frame.repeat_data, or use a code")
    for name in ("hold_symbols", "settle_symbols", "reference_every"):
        if getattr(config.irs, name) is not None and not config.probes:
            raise ConfigError(f"with OFDM, a slow surface needs irs.switch_seconds, not irs.{name}")


def _check_sizes(config: LinkKeys) -> None:
    m, q, n = config.arrays.bs_antennas, config.arrays.ue_antennas, config.elements
    if n > MAX_ELEMENTS:
        raise ConfigError(f"irs.rows × irs.cols is {n:,}; the limit is {MAX_ELEMENTS:,}")
    symbols = config.frame_symbols * config.symbol_length + config.waveform.turnaround_symbols
    samples = max(m, q) * symbols * config.waveform.samples_per_symbol
    sizes = {
        "antennas × samples a frame (frame.blocks, the symbol counts, samples_per_symbol)": samples,
        "M × Q × N × receiver.window": m * q * n * config.receiver.window,
        "antennas × N × frame.blocks": max(m, q) * n * config.frame.blocks,
    }
    if config.ofdm and not config.probes:
        sizes["M × Q × N × waveform.subcarriers"] = m * q * n * config.data_subcarriers
    if config.training_patterns < config.groups + config.trains_offset:
        sizes["for short training, N × patterns"] = config.groups * config.training_patterns
    for product, size in sizes.items():
        if size > MAX_ARRAY_VALUES:
            raise ConfigError(f"{product} is {size:,}; the limit is {MAX_ARRAY_VALUES:,}")


def _require(condition: str, left: int, right: int, remedy: str) -> None:
    if left < right:
        raise ConfigError(f"the receiver needs {condition}, but {left} < {right}: {remedy}")


def _check_pilots(config: LinkKeys) -> None:
    q = config.arrays.ue_antennas
    _require("Tp ≥ Q", config.frame.pilot_symbols, q, "raise frame.pilot_symbols")


def _check_probing(config: LinkKeys) -> None:
    """Without a training, a stage that needs one has nothing to work on."""
    receiver = config.receiver
    for name, value, needs_training in (
        ("receiver.estimator", receiver.estimator, receiver.estimator is not None),
        ("receiver.tracker", receiver.tracker, receiver.tracker in ("tbt", "held")),
        ("receiver.algorithm", receiver.algorithm, receiver.algorithm == "paper"),
    ):
        if needs_training:
            raise ConfigError(
                f"{name} = {value} needs a training block, and with irs.switch_seconds there is "
                "none; unset one of them, and for a trained slow surface see irs.hold_symbols"
            )
    if receiver.steering != "auto" and receiver.beamformer not in (None, "random"):
        raise ConfigError(
            f"receiver.beamformer = {receiver.beamformer} needs the channel that only "
            "receiver.steering = auto learns; unset one of them"
        )


def _check_patterns(config: LinkKeys) -> None:
    fewest = min(2, config.groups) + config.trains_offset
    _require("more patterns", config.training_patterns, fewest, "raise frame.training_symbols")


def _check_parkron(config: LinkKeys) -> None:
    m, q, n = config.arrays.bs_antennas, config.arrays.ue_antennas, config.groups
    receiver = config.receiver
    paths, window = receiver.bs_paths * receiver.ue_paths, receiver.window
    fewer = "lower receiver.bs_paths or receiver.ue_paths"
    all_patterns, longer = n + config.trains_offset, "raise frame.training_symbols"
    _require("T0 ≥ Q·N, a pattern for each unknown", config.training_patterns, all_patterns, longer)
    _require("Q·N·I ≥ L1·L2", q * n * window, paths, f"raise receiver.window, or {fewer}")
    _require("Q·M·I ≥ L1·L2", q * m * window, paths, f"raise receiver.window, or {fewer}")
    _require("Q·M·N ≥ L1·L2", q * m * n, paths, fewer)
    angles = receiver.bs_angles_deg
    if angles is not None and len(angles) != receiver.bs_paths:
        raise ConfigError(
            f"receiver.bs_angles_deg has {len(angles)} angles, "
            f"but receiver.bs_paths is {receiver.bs_paths}"
        )


def _check_tbt(config: LinkKeys) -> None:
    m, q, frame = config.arrays.bs_antennas, config.arrays.ue_antennas, config.frame
    paths = config.receiver.bs_paths * config.receiver.ue_paths
    _require("M·Tp ≥ L1·L2", m * frame.pilot_symbols, paths, "raise frame.pilot_symbols")
    _require("M·Td ≥ L1·L2", m * frame.data_symbols, paths, "raise frame.data_symbols")
    if frame.repeat_data:
        _require("M·K ≥ Q", m * frame.blocks, q, "raise frame.blocks or arrays.bs_antennas")
    else:
        remedy = "raise arrays.bs_antennas, or set frame.repeat_data"
        _require("M·K ≥ Q, with K = 1 for fresh data in every block", m, q, remedy)
