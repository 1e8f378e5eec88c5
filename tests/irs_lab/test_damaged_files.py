"""Whatever is wrong with a channel file, it is read or refused in one line."""

import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from irs_lab.channel.files.reading import read_links
from irs_link import InputError, LinkConfig
from tests.scenes import gaussian

RNG = np.random.default_rng(0)
FLAT = {"G": gaussian(RNG, 4, 2, 3), "H": gaussian(RNG, 4, 3, 2), "D": gaussian(RNG, 4, 2, 2)}
TAPS = FLAT | {"G": gaussian(RNG, 4, 3, 2, 3), "G_delays": np.array([0, 4e-8, 9e-8])}
RESPONSE = {"R": gaussian(RNG, 3, 24, 2, 2, 3), "frequencies": np.linspace(-1e7, 1e7, 24)}
KEYS = {"irs": {"rows": 1, "cols": 3}, "waveform": {"subcarriers": 64, "symbol_rate": 2e7}}
FAULTS = [
    lambda array: array * 1e300,
    lambda array: array * 1e-320,
    lambda array: array * 0,
    lambda array: array[:1],
    lambda array: array[:0],
    lambda array: array.T,
    lambda array: array.astype(str),
    lambda array: np.where(np.arange(array.size).reshape(array.shape) == 1, 1e308, array),
]


def read(path):
    return read_links(LinkConfig.load(None, KEYS | {"channel.file": str(path)}))


def is_read_or_refused(path):
    try:
        return all(np.isfinite(array).all() for array in read(path).arrays.values())
    except InputError as error:
        return str(path) in str(error) and "\n" not in str(error)


@pytest.mark.parametrize("arrays", [FLAT, TAPS, RESPONSE], ids=["flat", "taps", "response"])
def test_absurd_arrays(tmp_path, arrays):
    for name, array in arrays.items():
        for number, fault in enumerate(FAULTS):
            np.savez(path := tmp_path / f"{name}{number}.npz", **arrays | {name: fault(array)})
            assert is_read_or_refused(path), path.name


@given(st.integers(0, 3000), st.binary(max_size=4), st.booleans())
def test_damaged_bytes(tmp_path_factory, position, damage, is_cut):
    np.savez(whole := io.BytesIO(), **TAPS)
    data = whole.getvalue()
    rest = b"" if is_cut else data[position + len(damage) :]
    (path := tmp_path_factory.getbasetemp() / "a.npz").write_bytes(data[:position] + damage + rest)
    assert is_read_or_refused(path)


def test_a_matlab_array_without_its_imaginary_part(tmp_path):
    savemat(whole := io.BytesIO(), {name: array.real for name, array in FLAT.items()})
    data = bytearray(whole.getvalue())
    data[145] |= 8  # the first array's flag for complex values
    (tmp_path / "a.mat").write_bytes(data)
    with pytest.raises(InputError, match="damaged"):
        read(tmp_path / "a.mat")
