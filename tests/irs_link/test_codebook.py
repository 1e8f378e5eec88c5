import numpy as np
import pytest

from irs_link import ConfigError, LinkConfig
from irs_link.surface.codebook import Codebook, Direction
from irs_link.surface.pitch import pitch_in_wavelengths
from irs_link.surface.quantiser import Quantiser

SQUARE = LinkConfig.load(None, {"irs": {"rows": 8, "cols": 8}})
TEN_CENTIMETRES = {"radio.frequency_hz": 2.99792458e9}


@pytest.mark.parametrize(
    ("keys", "pitch"),
    [
        ({}, (0.5, 0.5)),
        ({"irs.pitch_m": 0.03}, (0.3, 0.3)),
        ({"irs.pitch_m": [0.03, 0.04]}, (0.3, 0.4)),
        ({"irs.driver": "opensourceris"}, (0.13, 0.2)),
        ({"irs.driver": "opensourceris", "irs.pitch_m": 0.03}, (0.3, 0.3)),
    ],
)
def test_pitch(keys, pitch):
    assert pitch_in_wavelengths(SQUARE.replace(TEN_CENTIMETRES | keys)) == pytest.approx(pitch)


@pytest.mark.parametrize(
    ("pitch", "cause"), [(0.02, "radio.frequency_hz"), (20, "irs.pitch_m"), ([1, 1, 1], "across")]
)
def test_a_pitch_that_gives_no_angles_is_refused(pitch, cause):
    with pytest.raises(ConfigError, match=cause):
        pitch_in_wavelengths(SQUARE.replace({"irs.pitch_m": pitch}))


def test_a_beam_is_a_state_of_the_surface():
    keys = {"state_phases_deg": [0, 150], "state_gains_db": [-1, -5], "group_rows": 2}
    config = SQUARE.replace({"irs": keys})
    beam = Codebook(config).beam(Direction(20, 10), 90)
    assert len(set(beam.round(9))) == 2
    assert Quantiser(config.irs).nearest(beam) == pytest.approx(beam)


@pytest.mark.parametrize(
    ("keys", "twins"),
    [
        ({}, []),
        ({"irs.phase_bits": 2}, []),
        ({"irs.phase_bits": 1}, [(-30, 0)]),
        ({"irs.group_cols": 2}, [(-30, 0)]),
    ],
)
def test_mirror_beams_and_grating_lobes(keys, twins):
    assert Codebook(SQUARE.replace(keys)).twins(Direction(30)) == twins


def test_no_direction_falls_between_the_beams(rng):
    codebook = Codebook(SQUARE, Direction(-20, 10))
    beams = [
        codebook.beam(Direction(azimuth, elevation))
        for azimuth in codebook.azimuths()
        for elevation in codebook.elevations()
    ]
    responses = [codebook.response(Direction(*pair)) for pair in rng.uniform(-60, 60, (50, 2))]
    worst = np.abs(np.array(responses) @ np.array(beams).T).max(1).min()
    assert 20 * np.log10(worst / 64) > -2
