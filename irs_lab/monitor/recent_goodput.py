"""A coded link's figures since the last look, from the receiver's own totals."""

from typing import Any

from irs_lab.summary import coded_rates
from irs_link import LinkConfig
from irs_link.transport.messages import Counts
from irs_link.transport.records import CODED_COUNTS


class RecentGoodput:
    """Unlike the frames' records, the totals also go on while every frame is lost."""

    def __init__(self) -> None:
        self._before: Counts | None = None
        self._figures: dict[str, Any] = {}

    def figures(self, config: LinkConfig, counts: Counts) -> dict[str, Any]:
        """Empty on an uncoded link. They stand until a heartbeat has counted another frame."""
        if not config.coded or counts.next_frame is None:
            self._before, self._figures = None, {}
            return {}
        before, self._before = self._before or counts, counts
        names = (*CODED_COUNTS, "frames", "blocks", "seconds")
        since = Counts(**{name: getattr(counts, name) - getattr(before, name) for name in names})
        lost = sum(counts.lost_blocks.values()) - sum(before.lost_blocks.values())
        since.lost_blocks = {"any": lost}
        if since.frames or lost:
            since.scheme = counts.scheme if since.codewords or since.repeats else None
            self._figures = coded_rates(config, since)
        return self._figures
