"""Says in words which stages a run uses."""

from collections.abc import Mapping

from irs_link import LinkConfig
from irs_link.config.settings import STAGES


def stage_text(names: Mapping[str, str | None]) -> str:
    """As in "estimator paths, beamformer aged, tracker soft"."""
    return ", ".join(f"{kind} {name}" for kind, name in names.items() if name) or "none"


def link_text(config: LinkConfig) -> str:
    """The receiver's stages, and beneath them the waveform, the MCS and HARQ."""
    names = {kind: config.stage(kind) for kind in STAGES}
    if config.probes:  # a search takes the place of the training
        names = {"steering": config.receiver.steering} | names
        del names["estimator"]
    waveform = "single carrier" if config.shaped else "plain symbols"
    if config.ofdm:
        waveform = f"OFDM on {config.waveform.subcarriers} subcarriers"
    mcs = config.modulation.upper().replace("QAM", "-QAM")
    if config.adapts:
        mcs = "link adaptation, LDPC"
    else:
        mcs += f", LDPC at rate {config.frame.code_rate:.3g}" if config.coded else ", uncoded"
    if config.coded:
        mcs += ", HARQ" if config.receiver.harq else ", no HARQ"
    return f"stages: {stage_text(names)}\nlink: {waveform}, {mcs}"
