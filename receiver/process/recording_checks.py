"""Whether a recording suits the configuration that it is to be decoded with."""

from typing import TYPE_CHECKING

from irs_link import InputError, LinkConfig
from irs_link.phy.digest import SAMPLE_KEYS, layout_differences, layout_keys

if TYPE_CHECKING:
    from irs_link.sample_io.sigmf_reader import SigmfReader


def check_layout(config: LinkConfig, recording: "SigmfReader") -> None:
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


def samples_per_symbol(config: LinkConfig, recording: "SigmfReader") -> float | None:
    """Follows the recording's own sample rate, if both that and the symbol rate are known."""
    if not (config.shaped and recording.sample_rate and config.waveform.symbol_rate):
        return None
    step = recording.sample_rate / config.waveform.symbol_rate
    if not 1.4 <= step <= 1024:
        raise InputError(
            f"{recording.path}: its core:sample_rate is {step:.3g} times waveform.symbol_rate, "
            "and must be 1.4 to 1,024 times"
        )
    return step
