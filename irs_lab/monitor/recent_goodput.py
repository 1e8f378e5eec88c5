"""The link's rates since the last look, from the receiver's own totals."""

from collections import deque
from typing import Any

from irs_lab.summary import coded_rates, throughput_figures
from irs_link import LinkConfig
from irs_link.transport.messages import Counts
from irs_link.transport.records import CODED_COUNTS

# A frame with a repeat may deliver two payloads, so a frame or two could seem to beat the capacity.
FEWEST_FRAMES = 12


class RecentGoodput:
    """Unlike the frames' records, the totals also go on while every frame is lost."""

    def __init__(self) -> None:
        self._looks: deque[Counts] = deque()

    def figures(self, config: LinkConfig, counts: Counts) -> dict[str, Any]:
        """Where frames are slow, they reach back over earlier looks."""
        looks = self._looks
        if counts.next_frame is None:
            looks.clear()
            return {}
        if not looks or _blocks(counts) != _blocks(looks[-1]):
            looks.append(counts)
        enough = FEWEST_FRAMES * config.blocks
        while len(looks) > 2 and _blocks(counts) - _blocks(looks[1]) >= enough:
            looks.popleft()
        if len(looks) < 2:
            return {}
        names = (*CODED_COUNTS, "blocks", "bits", "seconds")
        since = Counts(**{name: getattr(counts, name) - getattr(looks[0], name) for name in names})
        since.lost_blocks = {"any": _blocks(counts) - _blocks(looks[0]) - since.blocks}
        since.scheme = counts.scheme if since.codewords or since.repeats else None
        coded = coded_rates(config, since) if config.coded else {}
        return throughput_figures(config, since) | coded


def _blocks(counts: Counts) -> int:
    """Decoded or lost."""
    return counts.blocks + sum(counts.lost_blocks.values())
