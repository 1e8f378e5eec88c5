from itertools import product

import numpy as np
import pytest

from receiver.tracking.nulling import detect_beside


@pytest.mark.parametrize(("antennas", "streams"), [(2, 2), (3, 1), (16, 4)])
@pytest.mark.parametrize("burst", [0, 30])
def test_noiseless_symbols_are_detected_with_or_without_an_interferer(antennas, streams, burst):
    rng, length = np.random.default_rng(antennas), 24
    vectors = np.array(list(product([1, -1], repeat=streams)), complex)
    sent = rng.integers(len(vectors), size=length)
    channel = rng.standard_normal((antennas, streams, length, 2)) @ [1, 1j]
    interference = np.outer(*(rng.standard_normal((n, 2)) @ [1, 1j] for n in (antennas, length)))
    samples = (channel * vectors[sent].T).sum(axis=1) + burst * interference

    posteriors, score = detect_beside(samples, channel, vectors, 1e-3)

    assert np.isfinite(score)
    assert (posteriors.argmax(axis=0) == sent).all()
