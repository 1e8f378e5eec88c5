"""The comparison with measured surfaces, on readings that are made up from known states."""

import json
import re

import numpy as np
import pytest

from scripts.benchmarks.measured_surfaces import main


def write_turntable_set(root, ratio):
    """From plain geometry, so that the benchmark's own is checked too."""
    bits = np.random.default_rng(0).random((8, 256)) < np.linspace(0, 1, 8)[:, None]
    listed = [
        {"ID": str(number), "HEX": "0x" + np.packbits(pattern).tobytes().hex()}
        for number, pattern in enumerate(bits, 1)
    ]
    folder = root / "DANE_Z_POMIAROW/ComCom_IEEEAccess/charakterystyka_3D_test"
    folder.mkdir(parents=True)
    (root / "RIS_patterns.json").write_text(json.dumps({"PATTERNS": listed}))
    row, col = np.divmod(np.arange(256), 16)
    lines = []
    for azimuth in 90 + 3.6 * np.arange(-3, 4):
        antennas = np.array([[1.5 - 1j], [1.5 + 1j]]) * np.exp(1j * np.radians(90 - azimuth))
        metres = np.hypot(np.abs(antennas - 0.02j * (col - 7.5)), 0.013 * (row - 7.5))
        waves = np.sqrt(antennas.real / metres**3) * np.exp(-2j * np.pi * metres / 0.054508)
        levels = 20 * np.log10(np.abs(np.where(bits, 1, ratio) @ waves.prod(axis=0))) - 70
        lines += [f"{azimuth};0.0;{n};5500000000.0;{dbm:.2f}" for n, dbm in enumerate(levels, 1)]
    (folder / "3D_5_5Ghz_1_5m.csv").write_text("\n".join([*lines, "90.0;9.0;1;"]))


def test_a_known_ratio_of_the_states_is_recovered(tmp_path, capsys):
    write_turntable_set(tmp_path / "clone", 10 ** (-8 / 20) * np.exp(1j * np.radians(110)))
    main([tmp_path])
    row = capsys.readouterr().out.splitlines()[2]
    ideal, fitted, gain, phase, zero = map(float, re.findall(r" (-?[\d.]+)", row))
    assert ideal < 0.9 < 0.99 < fitted
    assert (gain, phase, zero) == pytest.approx((-8, 110, 0), abs=0.2)


def test_a_folder_without_measurements_names_the_three_sets(tmp_path):
    with pytest.raises(SystemExit, match="no measurements found") as refusal:
        main([tmp_path, tmp_path / "absent"])
    assert str(refusal.value).count("https://github.com/") == 3
    assert "\n" not in str(refusal.value)


def test_a_damaged_file_is_reported(tmp_path):
    folder = tmp_path / "figures/nonSpecular/FIG"
    folder.mkdir(parents=True)
    (folder / "MaxLogMag_ant2_1m.fig").write_bytes(b"")
    with pytest.raises(SystemExit, match="cannot read the measurements"):
        main([tmp_path])
