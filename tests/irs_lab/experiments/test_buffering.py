"""A radio's buffers, on a clock of the test's own."""

from types import SimpleNamespace

import numpy as np
import pytest

from irs_lab.experiments import radio_bench
from irs_lab.experiments.power import doubts_about, measure
from irs_link import LinkConfig
from irs_link.sample_io import Chunk

RATE, CHUNK = 40_000, 200
CONFIG = LinkConfig.load(
    None, {"arrays.bs_antennas": 1, "waveform": {"symbol_rate": 20e3, "samples_per_symbol": 2}}
)


class BufferedLab:
    """Surface, radio and clock. A tone is as strong as element 0 was when it was sampled."""

    def __init__(self, buffer_seconds, held_back, lost_seconds):
        self.now, self._count, self._changes = 0.0, 0, [(-1.0, 0.0)]
        self._buffer, self._held_back, self._lost = buffer_seconds, held_back, lost_seconds

    def apply(self, phases):
        self.now += 0.01
        self._changes.append((self.now, phases[0]))

    def read(self):
        first, self._count = self._count, self._count + CHUNK
        times = np.arange(first, self._count) / RATE + self._lost * (len(self._changes) > 2)
        due = (times[-1] // self._buffer + 1 + self._held_back) * self._buffer
        self.now = max(self.now, due)
        moments, levels = map(np.array, zip(*self._changes, strict=True))
        tone = levels[np.searchsorted(moments, times) - 1] * np.exp(2j * np.pi * 1000 * times)
        return Chunk((tone + 0.2)[:, None].astype(np.complex64), first, due)

    def close(self):
        pass


def open_bench(monkeypatch, *habits):
    lab = BufferedLab(*habits)
    monkeypatch.setattr(radio_bench, "open_surface", lambda config: lab)
    monkeypatch.setattr(radio_bench, "SoapySource", lambda config, events: lab)
    clock = SimpleNamespace(time=lambda: lab.now, monotonic=lambda: lab.now)
    monkeypatch.setattr(radio_bench, "time", clock)
    return radio_bench.RadioBench(CONFIG)


@pytest.mark.parametrize("buffer_seconds", [0.004, 0.0655, 0.5])
@pytest.mark.parametrize(("held_back", "lost_seconds"), [(0, 0), (1, 0), (0, 0.1)])
def test_no_sample_of_an_earlier_state_counts(monkeypatch, buffer_seconds, held_back, lost_seconds):
    bench = open_bench(monkeypatch, buffer_seconds, held_back, lost_seconds)
    for level in (0.5, 0.005, 0.3, 0.01, 0.5, 0.02):
        assert measure(bench, [level], 0.02).total == pytest.approx(level**2, rel=0.01)


@pytest.mark.parametrize(("level", "doubts"), [(0.3, []), (0.9, ["clip"]), (0, ["DC"])])
def test_doubtful_powers_are_named(monkeypatch, level, doubts):
    said = doubts_about([measure(open_bench(monkeypatch, 0.004, 0, 0), [level], 0.02)])
    assert len(said) == len(doubts)
    assert all(word in text for word, text in zip(doubts, said, strict=True))
