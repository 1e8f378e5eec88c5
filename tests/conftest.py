import os
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

from irs_link import InputError
from irs_link.sample_io.soapy_binding import load_soapy
from tests import fork_server
from tests.compile_kernels import compile_each_kernel_once
from tests.requirements import build_plugin, missing, pytest_terminal_summary  # noqa: F401
from tests.stand_ins.ris_firmware import Firmware

# Seeded, so that a failure repeats; no deadline, since a first call may compile.
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
fork_server.install()
compile_each_kernel_once()


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def virtual_radio(tmp_path_factory):
    """Builds the SoapySDR plug-in, and loads it here and in the processes that tests start."""
    folder = tmp_path_factory.mktemp("soapy")
    source = Path(__file__).parent / "stand_ins" / "virtual_radio.cpp"
    packages = "g++, libsoapysdr-dev and python3-soapysdr"
    build_plugin(source, folder / "libirsvirtual.so", "SoapySDR/Device.hpp", "SoapySDR", packages)
    try:
        load_soapy().loadModule(str(folder / "libirsvirtual.so"))
    except InputError as error:
        missing(f"needs {packages}: {error}")
    os.environ["SOAPY_SDR_PLUGIN_PATH"] = str(folder)


@pytest.fixture
def firmware():
    with closing(Firmware()) as running:
        yield running
