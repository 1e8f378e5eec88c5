"""The numbers that one draw gives, and the counting of its payload."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from irs_lab.closed_loop import LoopFrame
from irs_link import LinkConfig
from irs_link.arrays import Real
from irs_link.phy.coded.mcs import Mcs
from irs_link.phy.ldpc import TransportCode
from irs_link.transfer.sender import PayloadSource
from receiver.detection.tally import count_deliveries

MANY_FRAMES = 8
"""From this many measured frames on, a draw averages over its fades."""
FIRST_MEASURES = ("nmse_cascaded", "nmse_channel", "ber", "received_power", "random_phase_power")
"""All that progress files of versions 1 and 2 hold."""
FRAME_MEASURES = (*FIRST_MEASURES, "achievable_rate", "outage", "snr")
"""All that version 3 holds. Each is a mean over the measured frames."""
PROPORTIONS = ("decoded", "undecoded", "codeword")
"""Of a coded link, whose draws differ in size: bits after and before decoding, and codewords."""
MEASURES = (
    *FRAME_MEASURES,
    *(f"{name}_{part}" for name in PROPORTIONS for part in ("errors", "trials", "product")),
    # A study may gain these two when it is resumed, so each has a 1 for the draws that have it.
    *("goodput", "goodput_runs", "capacity", "capacity_runs"),
)


class Outcomes(NamedTuple):
    """Of some draws of one cell."""

    measures: Real
    """(draws, MEASURES). NaN where a measure does not apply."""
    schemes: Counter[str]
    """How many of the measured frames were sent in each."""


def error_free_bits(frame: LoopFrame) -> int:
    """An uncoded frame's goodput: the bits of its blocks that have no error."""
    payload = frame.decoded.found.payload
    assert payload is not None
    right = payload.valid & (payload.bits == frame.sent).all(axis=1)
    return int(np.count_nonzero(right) * frame.sent.shape[1])


class CodedCount(PayloadSource):
    """The test sequence, and what becomes of it from frame `run_in` on.

    A payload counts when it is delivered. Those left over from the run-in then stand for those that
    are still being repeated at the end, and the goodput has no bias. Among few frames, one of them
    could lift the goodput over the capacity, so they count only with `counts_run_in`.
    """

    def __init__(self, config: LinkConfig, run_in: int, counts_run_in: bool) -> None:
        super().__init__(config)
        self._run_in, self._unread = run_in, dict[int, int]()
        self._counts: Counter[str] = Counter()
        self._first_counted = 0 if counts_run_in else run_in
        self._rate = Mcs.uniform(config).rate
        self.good_bits = 0
        self.schemes: Counter[str] = Counter()

    def chunk(self, frame: int, size: int) -> bytes:
        if frame >= self._run_in:
            self._unread[frame] = 8 * size
        return super().chunk(frame, size)

    def add(self, frame: LoopFrame) -> None:
        """One of the measured frames."""
        coded = frame.decoded.found.coded
        assert coded is not None
        bits, errors = count_deliveries(coded)
        whole = (each for each in coded.deliveries if each.is_whole)
        self.good_bits += sum(len(d.bits) for d in whole if d.frame >= self._first_counted)
        self._counts.update(
            decoded_trials=bits,
            decoded_errors=errors,
            undecoded_trials=coded.channel_bits,
            undecoded_errors=coded.channel_errors,
        )
        if coded.codewords and not coded.is_lost:
            del self._unread[frame.decoded.frame]
            self._counts.update(
                codeword_trials=coded.codewords, codeword_errors=coded.codeword_errors
            )
        if coded.scheme is not None:
            self._rate = coded.scheme.rate
            self.schemes[str(coded.scheme)] += 1

    def measures(self) -> dict[str, float]:
        """A frame that was not found, or not read, loses its codewords and half of its bits."""
        measures, lost = {}, sum(self._unread.values())
        words = sum(TransportCode.of(n, self._rate).codewords for n in self._unread.values() if n)
        counts = self._counts + Counter(decoded_trials=lost, decoded_errors=lost // 2)
        counts.update(codeword_trials=words, codeword_errors=words)
        for name in PROPORTIONS:
            errors, trials = counts[f"{name}_errors"], counts[f"{name}_trials"]
            measures[f"{name}_errors"], measures[f"{name}_trials"] = float(errors), float(trials)
            measures[f"{name}_product"] = float(errors * trials)
        return measures | {"ber": counts["decoded_errors"] / max(counts["decoded_trials"], 1)}
