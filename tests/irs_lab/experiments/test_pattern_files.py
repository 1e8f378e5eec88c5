import numpy as np
import pytest
from scipy.io import savemat

from irs_lab.experiments.pattern_file import read_pattern
from irs_link import InputError, LinkConfig

ONE_BIT = LinkConfig.load(None, {"irs": {"rows": 2, "cols": 4, "phase_bits": 1}})
STATES = np.array([[1, 0, 1, 0], [0, 0, 1, 1]])
EXPECTED = pytest.approx(1 - 2 * STATES.ravel())


def read_text(folder, text, config=ONE_BIT, unit=None, encoding="utf-8"):
    (folder / "p.csv").write_bytes(text.encode(encoding))
    return read_pattern(config, str(folder / "p.csv"), unit)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "1,0,1,0\n0,0,1,1\n",
        "sep=;\r\nMy beam;;;\r\n\r\n180,0;0;180,0;0;\r\n0;0;-180;180;\r\n;;;\r\n",
        "# states\n1.0e+00 0 1 0\n0  0  1 1",
        "180,0 0,0 180,0 0,0\n0,0 0,0 180,0 180,0",
        ",0,1,2,3\n0,1,0,1,0\n1,0,0,1,1\n",
        "row,a,b,c,d\ntop,1,0,1,0\nbottom,0,0,1,1\n",
        "TRUE\tFALSE\tTRUE\tFALSE\nFALSE\tFALSE\tTRUE\tTRUE",
        "[[−1, 1, −1, 1],\n [1, 1, −1, −1]]",
        "-1 + 0i,1+0i,(-1+0j),1\n1,1,-1-0i,-1",
        '"180°","0°","180°","0°"\n0°,0°,180°,180°',
        "1010\n0011\n",
        "1\n0\n1\n0\n0\n0\n1\n1\n",
        "!0xA3\n",
        "#0XA3",
    ],
)
def test_text_as_people_save_it(tmp_path, text, encoding):
    assert read_text(tmp_path, text, encoding=encoding) == EXPECTED


@pytest.mark.parametrize("values", [STATES, STATES > 0, 180.0 * STATES, (1 - 2 * STATES) + 0j])
def test_arrays(tmp_path, values):
    np.save(tmp_path / "p.npy", values)
    savemat(tmp_path / "p.mat", {"anything": values, "frequency": 5e9})
    for name in ("p.npy", "p.mat"):
        assert read_pattern(ONE_BIT, str(tmp_path / name)) == EXPECTED


def test_a_hex_string_and_a_named_unit(tmp_path):
    assert read_pattern(ONE_BIT, "0xa3") == EXPECTED
    assert read_text(tmp_path, "3.14 0 3.14 0\n0 0 3.14 3.14", unit="radians") == EXPECTED


@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        ("2 1 2 1\n1 1 2 2", {}, "several ways"),
        ("1 1 1 1\n1 1 1 1", {}, "several ways"),
        ("3.14 0 3.14 0\n0 0 3.14 3.14", {}, "radians="),
        ("1 0 1 0\n0 0 1 1", {"irs.phase_bits": None}, "several ways"),
        ("180 0 90 0\n0 0 1 1", {"irs.phase_bits": 8}, "several ways"),
        ("1 0\n1 0\n0 0\n1 1", {}, "transposed"),
        ("1,0,1,0\n0,,1,1", {}, "line 2, column 2"),
        ("1,0,1,0\n0,1,1", {}, "line 2 has 3"),
        ("1,0,nan,0\n0,1,1,1", {}, "row 1, column 3"),
        ("90,0,90,0\n0,(90),0,0", {}, "line 2, column 2"),
        ("#N/A,0,1,0\n0,1,1,1", {}, "line 1, column 1"),
        ("0xA3F", {}, "3 hex digits"),
        ("0xA3", {"irs.phase_bits": 2}, "two states"),
        ("0xA3", {"irs.group_cols": 2}, "irs.group_cols = 1"),
        ("", {}, "no numbers"),
    ],
)
def test_nothing_is_guessed(tmp_path, text, keys, cause):
    with pytest.raises(InputError, match=rf"p\.csv.*{cause}"):
        read_text(tmp_path, text, ONE_BIT.replace(keys))


def test_nothing_is_unpickled(tmp_path):
    np.save(tmp_path / "p.npy", STATES.astype(object))
    with pytest.raises(InputError, match="never loaded"):
        read_pattern(ONE_BIT, str(tmp_path / "p.npy"))
