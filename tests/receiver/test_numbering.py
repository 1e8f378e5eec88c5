"""A garbled header can pass its checksum. Its number must not reach the counts."""

import numpy as np
import pytest

from irs_link import LinkConfig
from irs_link.phy.digest import layout_digest
from irs_link.phy.layout import FrameLayout
from irs_link.phy.preamble import header_symbols
from receiver.sync.numbering import FrameNumbers

CONFIG = LinkConfig.load(None, {"waveform.samples_per_symbol": 4, "frame.training_interval": 3})
WILD = 745_867_925


def numbers_read(*headers):
    """Each header is its number, the frame in whose place it lies, and its wrong bits."""
    numbers, read = FrameNumbers(CONFIG, 4.0, np.ones((1, 55), complex), 1), []
    for number, place, flaws in headers:
        symbols = np.append(1, header_symbols(number, layout_digest(CONFIG, on_air=True)))
        symbols[5 : 5 + 15 * flaws : 15].real *= -1
        read.append(numbers.read(symbols[None], 4.0002 * FrameLayout(CONFIG).frame_start(place)))
    return read


@pytest.mark.parametrize("false", [WILD, 0, 13])
def test_a_flawed_number_that_does_not_fit_is_not_believed(false):
    headers = (10, 10, 0), (false, 11, 2), (false, 11, 1), (12, 12, 2), (90_000, 90_000, 2)
    assert numbers_read(*headers) == [10, None, None, 12, 90_000]


def test_a_jump_is_believed_once_it_is_confirmed_or_flawless():
    assert numbers_read((10, 10, 0), (500, 11, 1), (503, 14, 1)) == [10, None, 503]
    assert numbers_read((10, 10, 1), (0, 11, 0), (1, 12, 3)) == [10, 0, 1]


def test_a_false_first_number_is_soon_forgotten():
    assert numbers_read((WILD, 0, 3), (1, 1, 1), (2, 2, 1)) == [WILD, 1, 2]
