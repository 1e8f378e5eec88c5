"""The sections of the configuration: every key, with its meaning, default and limits."""

import math
import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field


def _refuse_bool(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


def _fold_name(value: Any) -> Any:
    return re.sub(r"[-\s]", "", value).lower() if isinstance(value, str) else value


def _check_decibels(value: float) -> float:
    if not (-200 <= value <= 400 or value == math.inf):
        raise ValueError("must be between -200 and 400, or inf for no noise")
    return value


def _check_address(value: str) -> str:
    tcp = re.fullmatch(r"tcp://[^\s/]+:(\d{1,5})", value)
    if not (tcp and 0 < int(tcp[1]) < 65536) and not re.fullmatch(r"ipc://.+", value):
        raise ValueError("must look like tcp://HOST:PORT or ipc://PATH")
    return value


Count = Annotated[int, BeforeValidator(_refuse_bool)]
Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_refuse_bool)]
Snr = Annotated[float, BeforeValidator(_refuse_bool), AfterValidator(_check_decibels)]
Address = Annotated[str, AfterValidator(_check_address)]
AnyCase = BeforeValidator(_fold_name)
Algorithm = Literal["enhanced", "paper"]
Modulation = Literal["bpsk", "qpsk", "16qam"]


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
    rows: Count = key(8, "Rows of the surface; N = rows x cols", ge=1, le=4096)
    cols: Count = key(4, "Columns of the surface; element n = row x cols + col", ge=1, le=4096)
    phase_bits: Count | None = key(None, "Phase resolution; unset is continuous", ge=1, le=16)


class FrameSettings(Section):
    training_symbols: Count | None = key(
        None, "T0: unset is Q x N; enhanced takes fewer", ge=1, le=1 << 22
    )
    blocks: Count = key(5, "K: blocks after each training block", ge=1, le=10_000)
    pilot_symbols: Count = key(16, "Tp: pilots in a block", ge=1, le=1 << 16)
    data_symbols: Count = key(48, "Td: data symbols in a block", ge=1, le=1 << 16)
    modulation: Annotated[Modulation, AnyCase] = key("bpsk", "bpsk, qpsk or 16qam")
    repeat_data: bool = key(False, "Send the same data in all K blocks and detect it jointly")


class ReceiverSettings(Section):
    algorithm: Annotated[Algorithm, AnyCase] = key("enhanced", "enhanced or paper")
    precoding: bool = key(True, "enhanced: feed a transmit precoder back")
    memory: Count = key(20, "enhanced: most frames that share one geometry", ge=1, le=256)
    max_paths: Count = key(16, "enhanced: most paths to fit, of the L1 x L2 there are", ge=1, le=64)
    window: Count = key(2, "paper: I, the frames that PARKRON fits together", ge=1, le=64)
    bs_paths: Count = key(2, "paper: L1, paths from surface to base station", ge=1, le=16)
    ue_paths: Count = key(2, "paper: L2, paths from user to surface", ge=1, le=16)
    bs_angles_deg: tuple[Number, ...] | None = key(
        None, "paper: the L1 angles of arrival at the base station; unset estimates them"
    )


class ChannelSettings(Section):
    snr_db: Snr = key(30.0, "Mean SNR per antenna under random phases; inf for no noise")
    training_snr_db: Snr | None = key(None, "SNR of the training block; unset is snr_db")
    bs_paths: Count = key(2, "L1: paths between surface and base station", ge=1, le=256)
    ue_paths: Count = key(2, "L2: paths between user and surface", ge=1, le=256)
    bs_correlation: Number = key(0.75, "delta: correlation of G from frame to frame", ge=0, le=1)
    ue_correlation: Number = key(0.75, "lambda: correlation of H from block to block", ge=0, le=1)
    file: str | None = key(
        None, "Replay G and H from an .npz or .mat file; unset is synthetic", min_length=1
    )
    seed: Count = key(0, "Seed of the geometry, the fading and the noise", ge=0, lt=1 << 63)


class WaveformSettings(Section):
    symbol_rate: Number | None = key(
        None, "Symbols a second; unset runs in lockstep", ge=1, le=1e10
    )


class NetworkSettings(Section):
    transmitter: Address = key("tcp://127.0.0.1:5601", "Where the transmitter publishes")
    channel: Address = key("tcp://127.0.0.1:5602", "Where the channel emulator publishes")
    controller: Address = key("tcp://127.0.0.1:5603", "Where the IRS controller publishes")
    receiver: Address = key("tcp://127.0.0.1:5604", "Where the receiver publishes feedback")
    bits: Address = key("tcp://127.0.0.1:5605", "Where the receiver publishes detected bits")
