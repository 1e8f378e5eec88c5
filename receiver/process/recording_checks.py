"""Whether a recording suits the configuration that it is to be decoded with."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from irs_link import InputError, LinkConfig
from irs_link.phy.digest import SAMPLE_KEYS, layout_differences, layout_keys
from irs_link.phy.layout import FrameLayout
from irs_link.phy.waveform import waveform_of
from irs_link.sample_io import Chunk

if TYPE_CHECKING:
    from irs_link.sample_io.recording import Recording

MOST_PERIOD = 1024
# The log of the odds that a recording with our own metadata must show for its frames.
_SOME_EVIDENCE = 5.0
_FEW_PILOTS = 200


def check_layout(config: LinkConfig, recording: "Recording") -> None:
    """It may have been resampled, or its antennas mixed, but its frames stay as they were."""
    if recording.channels != config.arrays.bs_antennas:
        raise InputError(
            f"{recording.path} has {recording.channels} channel(s), "
            f"but arrays.bs_antennas is {config.arrays.bs_antennas}"
        )
    if not recording.recorded_keys:
        return
    theirs, ours = (
        {name: value for name, value in layout_keys(each).items() if name not in SAMPLE_KEYS}
        for each in (LinkConfig.describing(recording.recorded_keys), config)
    )
    if differences := layout_differences(theirs, ours):
        raise InputError(f"{recording.path} has another frame layout: {differences}")


def samples_per_symbol(config: LinkConfig, recording: "Recording") -> float | None:
    """Follows the recording's own sample rate, if both that and the symbol rate are known."""
    waveform = waveform_of(config)
    least = waveform.least_samples_per_symbol
    if not (waveform.has_carrier and recording.sample_rate and config.waveform.symbol_rate):
        return recording.symbol_period
    step = recording.sample_rate / config.waveform.symbol_rate
    if not least <= step <= MOST_PERIOD:
        raise InputError(
            f"{recording.path}: its sample rate is {step:.3g} times waveform.symbol_rate, "
            f"and must be {least:g} to 1,024 times"
        )
    return step


def plain_frames(
    config: LinkConfig, recording: "Recording", chunks: Iterable[Chunk]
) -> set[int] | None:
    """Which frames of plain symbols the recording's `chunks` hold. None is all of them."""
    if any("irs_link:frame" in fields for fields in recording.annotations):
        return None  # the live receiver was told of each, however weak it was
    from receiver.sync.pilot_evidence import PilotEvidence  # SciPy takes a while to import

    evidence, frame = PilotEvidence(config), config.frame
    if recording.recorded_keys:
        spare = min(frame.pilot_symbols, frame.data_symbols) - 2 * config.arrays.ue_antennas
        blocks = recording.length // FrameLayout(config).longest * frame.blocks
        too_few = blocks < 10 or blocks * spare < _FEW_PILOTS
        return None if too_few or evidence.overall(chunks) > _SOME_EVIDENCE else set()
    if not evidence.can_tell:
        raise InputError(
            f"{recording.path}: plain symbols cannot be told from noise unless frame.pilot_symbols "
            "and frame.data_symbols are above arrays.ue_antennas"
        )
    return evidence.frames_in(chunks)
