"""Configurations that are allowed, but cannot work well."""

import logging
from functools import cache

from irs_link.config.keys import LinkKeys
from irs_link.config.link import LinkConfig

_warn_once = cache(logging.getLogger(__name__).warning)


_TRAINING_KEYS = (
    *("irs.hold_symbols", "irs.settle_symbols", "irs.reference_every", "frame.training_symbols"),
    *("frame.training_interval", "waveform.turnaround_symbols"),
)


def warn_of_idle_keys(config: LinkConfig) -> None:
    """For `irs.switch_seconds`, which leaves nothing for the keys of a training to do."""
    values, usual = config.dotted(), LinkConfig().dotted()
    unset = config.derived_keys()
    idle = [name for name in _TRAINING_KEYS if name not in unset and values[name] != usual[name]]
    if idle:
        _warn_once(f"with irs.switch_seconds there is no training, so remove {', '.join(idle)}")


def warn_of_too_few_paths(config: LinkKeys, section: str) -> None:
    """For TBT, whose zero forcing needs a path for each stream.

    `section` is "receiver" for the paths that it assumes, or "channel" for those that there are.
    Where both are too few, the receiver's are named.
    """
    assumed, streams = _scarce_keys(config, "receiver"), config.arrays.ue_antennas
    scarce = _scarce_keys(config, section)
    if not scarce or (assumed and section == "channel"):
        return
    fewest, proviso = min(scarce.values()), " if the channel has as many" * bool(assumed)
    _warn_once(
        f"the paper's tracker cannot separate {streams} streams on {fewest} path(s), so its BER is "
        "high even without noise; use the enhanced receiver, lower arrays.ue_antennas to "
        f"{fewest}, or raise {' and '.join(scarce)} to {streams}{proviso}"
    )


def _scarce_keys(config: LinkKeys, section: str) -> dict[str, int]:
    channel = config.channel
    if section == "receiver":
        binds = config.stage("estimator") == "parkron" and not config.frame.direct_path
    else:
        sparse = channel.model == "geometric" and channel.file is None
        binds = sparse and channel.direct_path_db is None
    # Blocks that repeat their data stack up, which makes up for too few paths at the base station.
    names = ("ue_paths",) if config.frame.repeat_data else ("bs_paths", "ue_paths")
    counts = {f"{section}.{name}": getattr(getattr(config, section), name) for name in names}
    return {key: n for key, n in counts.items() if binds and n < config.arrays.ue_antennas}
