"""A 2 × 2 link whose transmitter is stopped for longer than its radio's queue lasts."""

import signal
import time

import numpy as np
import pytest

from tests.processes.harness import summary_of, wait_until
from tests.processes.test_radio import MIXING, RADIO, fixed, open_room

pytestmark = pytest.mark.usefixtures("virtual_radio")

PAUSE_SECONDS, QUEUE_SECONDS = 0.1, 0.036


def pause_the_transmitter(lab, pauses, keys, arguments=None):
    """Returns both summaries, the room's bursts, and the receiver's rows."""
    lab.configure(RADIO)
    lab.configure({"receiver.precoding": False} | keys)
    rate = lab.config.waveform.symbol_rate * lab.config.waveform.samples_per_symbol
    arguments = arguments or f",queue={round(QUEUE_SECONDS * rate)}"
    room, observer, rows = open_room(lab, fixed(MIXING), arguments), lab.observer(), []
    observer.listeners.append(rows.extend)
    receiver = lab.start("receive", "--json")
    wait_until(lambda: observer.state("receiver") in ("waiting", "running"), observer.poll)
    transmitter = lab.start("transmit", "--json")

    def await_frames():
        seen = len(rows)
        wait_until(lambda: len(rows) > seen + 12, observer.poll)

    await_frames()
    for _ in range(pauses):
        transmitter.send_signal(signal.SIGSTOP)
        time.sleep(PAUSE_SECONDS)
        transmitter.send_signal(signal.SIGCONT)
        await_frames()
    receiver.terminate()
    received = summary_of(receiver)
    transmitter.terminate()
    return summary_of(transmitter), received, room.bursts, np.array(rows)


def spoilt_frames(rows, blocks):
    """Of those between the first and the last that were received."""
    whole = rows["frame"][(rows["blocks"] == blocks) & (rows["bit_errors"] == 0)]
    return np.setdiff1d(np.arange(rows["frame"].min(), rows["frame"].max()), whole)


def test_the_link_is_back_within_three_frames_and_each_gap_is_counted(lab):
    keys = {"frame": {"blocks": 16, "modulation": "qpsk"}}
    sent, _, bursts, rows = pause_the_transmitter(lab, 2, keys)
    first, second = ({start for start, _ in channel} for channel in bursts)
    # A busy machine may add gaps of its own.
    gaps = len(first) - 1
    assert sent["events"]["radio_underflow"] == gaps >= 2
    assert second <= first
    assert 2 <= len(spoilt_frames(rows, 16)) <= 3 * gaps
