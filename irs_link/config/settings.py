"""The sections of the configuration: every key, with its meaning, default and limits."""

import math
import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

BITS_PER_SYMBOL = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}
USUAL_SYMBOL_RATE = 250e3
"""Where seconds are needed and `waveform.symbol_rate` is unset."""
STAGES = {
    "estimator": ("paths", "parkron", "ls", "krf"),
    "beamformer": ("aged", "s-opt", "random", "max-power", "max-rate"),
    "tracker": ("soft", "tbt", "pilot-only", "held"),
}
SEARCHES = ("auto", "greedy", "codebook", "csm", "random")
COMMON_KEYS = (
    *("arrays.bs_antennas", "arrays.ue_antennas", "irs.rows", "irs.cols", "irs.phase_bits"),
    *("frame.modulation", "frame.code", "receiver.algorithm", "channel.model", "channel.snr_db"),
    *("waveform.subcarriers", "waveform.symbol_rate"),
)
"""The few that nearly everyone sets."""
CHANNEL_MODELS = ("geometric", "rayleigh", "rician", "room")
ALGORITHMS = {
    "enhanced": {"estimator": "paths", "beamformer": "aged", "tracker": "soft"},
    "paper": {"estimator": "parkron", "beamformer": "s-opt", "tracker": "tbt"},
}


def _refuse_bool(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


def _fold_name(value: Any) -> Any:
    return re.sub(r"[-_\s]", "", value).lower() if isinstance(value, str) else value


def _from_fraction(value: Any) -> Any:
    parts = (
        re.fullmatch(r"\s*(\d{1,9})\s*/\s*([1-9]\d{0,8})\s*", value)
        if isinstance(value, str)
        else None
    )
    return int(parts[1]) / int(parts[2]) if parts else value


def _check_decibels(value: float) -> float:
    if not (-200 <= value <= 400 or value == math.inf):
        raise ValueError("must be between -200 and 400, or inf for no noise")
    return value


def _as_pair(value: Any) -> Any:
    pair = value if isinstance(value, list | tuple) else (value, value)
    if len(pair) != 2:
        raise ValueError("must be one number, or two as [down, across]")
    return pair


def _check_address(value: str) -> str:
    tcp = re.fullmatch(r"tcp://[^\s/]+:(\d{1,5})", value)
    if not (tcp and 0 < int(tcp[1]) < 65536) and not re.fullmatch(r"ipc://.+", value):
        raise ValueError("must look like tcp://HOST:PORT or ipc://PATH")
    return value


def _check_device(value: str) -> str:
    # Without a driver SoapySDR asks every module, and some of them search the network.
    if not re.search(r"(^|,)\s*driver\s*=\s*\w", value):
        raise ValueError('must name its driver, as in "driver=uhd,serial=1234"')
    return value


def is_class_reference(value: object) -> bool:
    """Whether a key's value names a user's class, as file.py:Class or module:Class."""
    return isinstance(value, str) and bool(re.fullmatch(r".+:\w+", value.strip()))


def _built_in_or_class(*names: str, **aliases: str) -> AfterValidator:
    known = {_fold_name(name): name for name in names} | aliases

    def check(value: str) -> str:
        if is_class_reference(value):
            return value
        if _fold_name(value) not in known:
            raise ValueError(f"must be {', '.join(names)}, file.py:Class or module:Class")
        return known[_fold_name(value)]

    return AfterValidator(check)


def _stage(kind: str) -> AfterValidator:
    """`enhanced` and `paper` stand for that algorithm's own stage."""
    aliases = {algorithm: stages[kind] for algorithm, stages in ALGORITHMS.items()}
    return _built_in_or_class(*STAGES[kind], **aliases)


Count = Annotated[int, BeforeValidator(_refuse_bool)]
Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_refuse_bool)]
Snr = Annotated[float, BeforeValidator(_refuse_bool), AfterValidator(_check_decibels)]
Address = Annotated[str, AfterValidator(_check_address)]
Decibels = Annotated[Number, Field(ge=-200, le=200)]
Pitch = Annotated[Number, Field(gt=0, le=1)]
Device = Annotated[str, AfterValidator(_check_device)]
AnyCase = BeforeValidator(_fold_name)
Share = Annotated[Number, Field(ge=0, le=1)]
Metres = Annotated[Number, Field(ge=-1e5, le=1e5)]
Point = tuple[Metres, Metres, Metres]
Algorithm = Literal["enhanced", "paper"]
Modulation = Literal["bpsk", "qpsk", "16qam", "64qam", "256qam", "adaptive"]


class Section(BaseModel):
    """A table of the file. Unknown keys are refused."""

    model_config = ConfigDict(extra="forbid", frozen=True, str_strip_whitespace=True)


def key(default: Any, description: str, **limits: Any) -> Any:
    """Declare a key. `irs-link config` prints the description and the limits beside it."""
    return Field(default, description=description, **limits)


class ArraySettings(Section):
    bs_antennas: Count = key(2, "M: receive antennas at the base station", ge=1, le=256)
    ue_antennas: Count = key(2, "Q: transmit antennas at the user", ge=1, le=16)


class IrsSettings(Section):
    rows: Count = key(8, "Rows of the IRS, or RIS; N = rows x cols", ge=1, le=4096)
    cols: Count = key(4, "Columns of the surface; element n = row x cols + col", ge=1, le=4096)
    pitch_m: Annotated[tuple[Pitch, Pitch], BeforeValidator(_as_pair)] | None = key(
        None, "Metres between elements, [down, across]; unset is the driver's, or half a wavelength"
    )
    phase_bits: Count | None = key(None, "Phase resolution; unset is continuous", ge=1, le=16)
    state_phases_deg: tuple[Number, ...] | None = key(
        None,
        "Measured phase of each state, if they are not evenly spaced",
        min_length=2,
        max_length=256,
    )
    state_gains_db: tuple[Decibels, ...] | None = key(None, "Their measured gains; unset is 0")
    switch_seconds: Number | None = key(
        None, "The longest that a slow surface takes to follow; all that it needs", gt=0, le=10
    )
    group_rows: Count = key(1, "Rows of elements that switch together", ge=1, le=4096)
    group_cols: Count = key(1, "Columns of elements that switch together", ge=1, le=4096)
    hold_symbols: Count | None = key(
        None, "Symbols for each training pattern; unset is Q + settle_symbols", ge=1, le=1 << 22
    )
    settle_symbols: Count | None = key(
        None, "Of those, how many to discard; unset is 0, or 4 if shaped", ge=0, le=1 << 22
    )
    reference_every: Count | None = key(
        None, "Repeat pattern 0 after this many, as a phase reference", ge=1, le=1 << 16
    )
    driver: Annotated[str, _built_in_or_class("simulated", "opensourceris", "openris")] = key(
        "simulated",
        "simulated, opensourceris, openris, or your own as module:Class or file.py:Class",
    )
    device: str | None = key(None, "The serial port of opensourceris, or the host of openris")


class FrameSettings(Section):
    training_symbols: Count | None = key(
        None,
        "T0: unset fits all patterns, Q x N by default; enhanced takes fewer",
        ge=1,
        le=1 << 22,
    )
    blocks: Count = key(5, "K: blocks after each training block", ge=1, le=10_000)
    pilot_symbols: Count = key(16, "Tp: pilots in a block", ge=1, le=1 << 16)
    data_symbols: Count = key(48, "Td: data symbols in a block", ge=1, le=1 << 16)
    modulation: Annotated[Modulation, AnyCase] = key(
        "bpsk", "bpsk, qpsk, 16qam, 64qam, 256qam; or adaptive: link adaptation picks the MCS"
    )
    code: Annotated[Literal["none", "ldpc"], AnyCase] = key(
        "none", "For a fixed modulation: none, or the ldpc of 5G NR"
    )
    code_rate: Annotated[Number, BeforeValidator(_from_fraction)] = key(
        0.5, 'ldpc: as 0.75 or "3/4"', ge=0.05, le=0.95
    )
    repeat_data: bool = key(False, "Send the same data in all K blocks and detect it jointly")
    direct_path: bool = key(False, "Also train for a path from user to base station")
    training_interval: Count = key(1, "Train in one frame of this many", ge=1, le=1_000_000)


class ReceiverSettings(Section):
    algorithm: Annotated[Algorithm, AnyCase] = key(
        "enhanced", "enhanced or paper: the three stages below, where they are unset"
    )
    estimator: Annotated[str, _stage("estimator")] | None = key(
        None, "CSI estimator: paths, parkron, ls, krf, or your own as file.py:Class or module:Class"
    )
    beamformer: Annotated[str, _stage("beamformer")] | None = key(
        None, "Sets the IRS: aged, s-opt, random, max-power, max-rate, or your own"
    )
    tracker: Annotated[str, _stage("tracker")] | None = key(
        None, "Tracks the CSI and detects: soft, tbt, pilot-only, held, or your own"
    )
    steering: Annotated[str, _built_in_or_class(*SEARCHES)] = key(
        "auto", "Slow surface's beam training: auto, greedy, codebook, csm, random, or your own"
    )
    precoding: bool = key(True, "aged, max-rate: feed a transmit precoder back")
    harq: bool = key(True, "With a code: HARQ; false sends each codeword once, for a BLER curve")
    memory: Count = key(20, "enhanced: most frames that share one geometry", ge=1, le=256)
    max_paths: Count = key(16, "enhanced: most paths to fit, of the L1 x L2 there are", ge=1, le=64)
    window: Count = key(2, "paper: I, the frames that PARKRON fits together", ge=1, le=64)
    bs_paths: Count = key(2, "paper: L1, paths from surface to base station", ge=1, le=16)
    ue_paths: Count = key(2, "paper: L2, paths from user to surface", ge=1, le=16)
    bs_angles_deg: tuple[Number, ...] | None = key(
        None, "paper: the L1 angles of arrival at the base station; unset estimates them"
    )


class ChannelSettings(Section):
    model: Annotated[str, _built_in_or_class(*CHANNEL_MODELS)] = key(
        "geometric", "geometric (the paper's), rayleigh, rician, room, or your own as file.py:Class"
    )
    snr_db: Snr = key(30.0, "Mean SNR per antenna under random phases; inf for no noise")
    training_snr_db: Snr | None = key(None, "SNR of the training block; unset is snr_db")
    bs_paths: Count = key(2, "L1: paths between surface and base station", ge=1, le=256)
    ue_paths: Count = key(2, "L2: paths between user and surface", ge=1, le=256)
    bs_correlation: Number = key(0.75, "delta: correlation of G from frame to frame", ge=0, le=1)
    ue_correlation: Number = key(0.75, "lambda: correlation of H from block to block", ge=0, le=1)
    rician_k_db: Decibels = key(10.0, "rician: line of sight over scattering, on each link")
    element_correlation: Annotated[Share | Literal["isotropic"], AnyCase] = key(
        0.0, "rayleigh, rician: between neighbouring elements, 0 to 1; or isotropic, by their pitch"
    )
    file: str | None = key(
        None, "Replay G and H, or R, from an .npz or .mat file; unset is synthetic", min_length=1
    )
    file_steps: Annotated[Literal["draws", "series"], AnyCase] | None = key(
        None, "The file's steps are independent draws, or a time series; unset finds out"
    )
    seed: Count = key(0, "Seed of the geometry, the fading and the noise", ge=0, lt=1 << 63)
    direct_path_db: Decibels | None = key(
        None, "Direct path's power over the randomly set surface's; unset is none"
    )
    carrier_offset: Number = key(0.0, "shaped: CFO, as a share of the symbol rate", ge=-128, le=128)
    carrier_drift: Number = key(
        0.0, "shaped: growth of the CFO in a million symbols", ge=-100, le=100
    )
    timing_offset: Number = key(0.0, "shaped: delay in symbols", ge=0, le=4)
    clock_error_ppm: Number = key(0.0, "shaped: SFO of the receiver's clock", ge=-1000, le=1000)
    phase_noise_deg: Number = key(0.0, "shaped: RMS step of the phase in a symbol", ge=0, le=90)
    dc_offset_db: Decibels | None = key(None, "shaped: DC over the mean random-phase power")
    clip_db: Decibels | None = key(None, "I and Q clip this far over that power's RMS")
    converter_bits: Count | None = key(
        None, "Of I and of Q; full scale is clip_db, or else the peak so far", ge=1, le=24
    )
    iq_image_db: Number | None = key(
        None, "The receiver's I/Q imbalance, as its image over the signal", ge=-200, le=-3
    )
    amplifier_backoff_db: Decibels | None = key(
        None, "The transmitter's saturation over its mean power; unset is linear"
    )
    burst_db: Decibels | None = key(None, "Bursts of interference over the noise; unset is none")
    burst_share: Number = key(0.05, "The share of the time that they take", ge=1e-9, le=1)
    burst_symbols: Count = key(50, "The length of each", ge=1, le=100_000)


class RoomSettings(Section):
    surface_position_m: Point = key((0.0, 0.0, 1.5), "[x, y, z] of the surface's centre; z is up")
    surface_azimuth_deg: Number = key(0.0, "Where it faces: 0 is along x, and 90 along y")
    bs_position_m: Point = key((3.0, -2.0, 1.8), "[x, y, z] of the base station")
    ue_position_m: Point = key((3.0, 1.5, 1.2), "[x, y, z] of the user, at the start")
    speed_m_s: Number = key(0.5, "The user's speed, in a random direction", ge=0, le=1000)
    walk_radius_m: Number = key(
        0.75, "The user goes round a circle of this radius", ge=0.01, le=1e5
    )
    transmit_power_dbm: Decibels | None = key(
        None, "Of all antennas together, for a channel.file too; unset gives channel.snr_db"
    )
    noise_figure_db: Number = key(7.0, "Of the base station", ge=0, le=100)
    reflection_loss_db: Number = key(
        5.0, "Of each element, beyond irs.state_gains_db", ge=0, le=100
    )
    direct_loss_db: Snr = key(30.0, "Of the direct path, beyond free space; inf blocks it")
    echoes: Count = key(3, "Scatterers on each link, beside its line of sight", ge=0, le=64)
    echo_db: Decibels = key(-6.0, "Their power together, over the line of sight's")
    delay_spread_ns: Number = key(30.0, "RMS, from user to base station", ge=0, le=1e5)


class WaveformSettings(Section):
    samples_per_symbol: Count = key(
        1, "1 sends symbols as they are; more shapes them and adds a preamble", ge=1, le=256
    )
    turnaround_symbols: Count = key(
        0, "shaped: silence after training, for the feedback and the surface", ge=0, le=1 << 22
    )
    subcarriers: Count | None = key(
        None,
        "Selects OFDM; symbol_rate is then their number times their spacing",
        ge=64,
        le=4096,
        multiple_of=4,
    )
    cyclic_prefix: Count | None = key(
        None, "OFDM: in samples at symbol_rate; unset is 3/32 of the subcarriers", ge=0, le=2048
    )
    symbol_rate: Number | None = key(
        None, "Symbols a second, which paces the link; unset runs in lockstep", ge=1, le=1e10
    )


class RadioSettings(Section):
    transmit_device: Device | None = key(
        None, 'SoapySDR arguments such as "driver=uhd"; nothing transmits while this is unset'
    )
    receive_device: Device | None = key(None, "SoapySDR arguments of the receiving radio")
    frequency_hz: Number | None = key(None, "Carrier frequency", ge=1, le=1e12)
    transmit_gain_db: Number = key(0.0, "Overall transmit gain", ge=-200, le=200)
    receive_gain_db: Number = key(30.0, "Overall receive gain", ge=-200, le=200)
    transmit_antenna: str | None = key(None, "Antenna port; unset is the driver's default")
    receive_antenna: str | None = key(None, "Antenna port; unset is the driver's default")
    clock_source: str | None = key(None, "Frequency reference, such as external")
    time_source: str | None = key(None, "Time reference, such as external")


class GnuRadioSettings(Section):
    transmit_to: Address | None = key(None, "The transmitter binds here, for a ZMQ source block")
    receive_from: Address | None = key(None, "The receiver connects here, to a ZMQ sink block")
    socket: Annotated[Literal["push", "pub"], AnyCase] = key(
        "push", "push for PUSH and PULL blocks; pub for PUB and SUB, which can drop samples"
    )
    tags: bool = key(False, "As the blocks' Pass Tags")


class NetworkSettings(Section):
    transmitter: Address = key("tcp://127.0.0.1:5601", "Where the transmitter publishes")
    channel: Address = key("tcp://127.0.0.1:5602", "Where the channel emulator publishes")
    controller: Address = key("tcp://127.0.0.1:5603", "Where the IRS controller publishes")
    receiver: Address = key("tcp://127.0.0.1:5604", "Where the receiver publishes feedback")
    bits: Address = key("tcp://127.0.0.1:5605", "Where the receiver publishes detected bits")
    control: Address = key("tcp://127.0.0.1:5606", "Where a monitor publishes its page's controls")
    keys: str | None = key(
        None, "Folder from `irs-link keys`; needed beyond loopback", min_length=1
    )
    insecure: bool = key(False, "Allow addresses beyond loopback without keys")
