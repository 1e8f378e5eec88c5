"""The comparison with the release must itself notice a change."""

import pytest

from tests.stored.release import differences

THEN = {"bits": 960, "bit_errors": 100, "snr_db": [9.0], "ber_estimate": None, "seconds": 1.0}


def test_new_keys_rounding_and_other_times_pass():
    now = THEN | {"new": 1, "bit_errors": 102, "snr_db": [9.01], "seconds": 7.0}
    assert differences(now, THEN) == []
    assert len(differences(now, THEN, exact=True)) == 2


@pytest.mark.parametrize(
    "now",
    [
        THEN | {"bits": 961},
        THEN | {"bit_errors": 110},
        THEN | {"snr_db": [9.3]},
        THEN | {"snr_db": []},
        THEN | {"ber_estimate": 0.0},
        THEN | {"seconds": None},
        {key: THEN[key] for key in list(THEN)[1:]},
    ],
)
def test_a_change_is_found(now):
    assert len(differences(now, THEN)) == 1
