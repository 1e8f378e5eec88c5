import os

import pytest


def missing(reason):
    """A system package is not there. CI must have them all; elsewhere the test skips."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
