"""The result of a run, as `--json` prints it."""

from collections.abc import Mapping
from typing import Any

from irs_link import LinkConfig
from irs_link.layout import FrameLayout
from irs_link.messages import Counts

SUMMARY_VERSION = 1


def summarise(
    config: LinkConfig, counts: Counts, extra: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """Totals and rates. A figure that has no data is None."""
    seconds, symbols = counts.seconds, FrameLayout(config).mean_length
    return {
        "format_version": SUMMARY_VERSION,
        "frames": counts.frames,
        "blocks": counts.blocks,
        "blocks_lost": sum(counts.lost_blocks.values()),
        "bits": counts.bits,
        "bit_errors": counts.bit_errors,
        "ber": counts.bit_errors / counts.bits if counts.bits else None,
        "seconds": seconds,
        "symbols_per_second": counts.frames * symbols / seconds if seconds else 0.0,
        "bits_per_second": counts.bits / seconds if seconds else 0.0,
        "net_bits_per_symbol": config.payload_blocks * config.bits_per_block / symbols,
        "lost_blocks": _nonzero(counts.lost_blocks),
        "dropped_messages": _nonzero(counts.dropped_messages),
        "events": _nonzero(counts.events),
        **(extra or {}),
    }


def _nonzero(counters: Mapping[str, int]) -> dict[str, int]:
    return {cause: count for cause, count in sorted(counters.items()) if count}
