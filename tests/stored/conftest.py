import pytest

from tests.processes.harness import Lab


@pytest.fixture
def lab(tmp_path):
    with Lab(tmp_path) as running:
        yield running
