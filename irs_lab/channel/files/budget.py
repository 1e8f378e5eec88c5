"""The SNR that a channel file's own gains give, and what the user is told of the file."""

import math

from irs_lab.channel.files.reading import ChannelFile
from irs_lab.channel.room.budget import LinkBudget
from irs_link import InputError, LinkConfig
from irs_link.config.settings import USUAL_SYMBOL_RATE

_SNR_RANGE_DB = -200, 400


def file_budget(config: LinkConfig, links: ChannelFile) -> LinkBudget:
    """Over all of the file's steps."""
    surface, direct = links.element_gain_db + 10 * math.log10(config.elements), -math.inf
    if power := links.direct_power:
        direct = links.element_gain_db + 10 * math.log10(power)
    elif config.channel.direct_path_db is not None:
        direct = surface + config.channel.direct_path_db
    budget = LinkBudget.from_gains(config, surface, direct)
    lowest, highest = _SNR_RANGE_DB
    if config.room.transmit_power_dbm is not None and not lowest <= budget.snr_db <= highest:
        raise InputError(
            f"channel.file {links.path}: its gains and room.transmit_power_dbm give an SNR of "
            f"{budget.snr_db:.0f} dB, which must be between {lowest} and {highest}"
        )
    return budget


def describe_file(config: LinkConfig, links: ChannelFile) -> str:
    sentences = [_describe_steps(config, links)]
    for origin in dict.fromkeys(links.origins.values()):
        names = ", ".join(name for name, each in links.origins.items() if each == origin)
        sentences.append(f"It has {names} in the layout of {origin}")
    if links.taps is not None:
        sentences.append(_describe_echoes(config, links))
    if config.room.transmit_power_dbm is None:
        sentences.append(
            "The file is scaled to channel.snr_db; room.transmit_power_dbm keeps its own gains"
        )
    else:
        sentences.append(f"The file's {file_budget(config, links)}")
    if "D" in links.arrays and not config.trains_offset:
        sentences.append("Set frame.direct_path=true, so that the receiver trains for its D")
    return ". ".join(sentences)


def _describe_echoes(config: LinkConfig, links: ChannelFile) -> str:
    axes = ", ".join(f"{name} over {axis}" for name, axis in links.band_axes.items())
    if not config.shaped:
        return f"It has {axes}, but plain symbols meet only the channel at the carrier"
    rate = config.waveform.symbol_rate or USUAL_SYMBOL_RATE
    return (
        f"It has {axes}, and its taps span {1e9 * links.longest_delay / rate:,.0f} ns, or "
        f"{links.longest_delay:.1f} periods of a symbol rate of {rate:,.0f}"
    )


def _describe_steps(config: LinkConfig, links: ChannelFile) -> str:
    if links.steps == 1:
        return f"{links.path.name} holds one channel, which stands still"
    kind, other = (
        ("independent draws", "series") if links.independent else ("a time series", "draws")
    )
    span = "from one training to the next" if links.holds_through_frame else "for a block"
    overrule = "" if config.channel.file_steps else f" (channel.file_steps={other} overrules this)"
    return (
        f"the {links.steps:,} steps of {links.path.name} play as {kind}, "
        f"{links.succession.reason}{overrule}. Each lasts {span}"
    )
