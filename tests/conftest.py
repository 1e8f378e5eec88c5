import os
import subprocess
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

from irs_link import InputError
from irs_link.sample_io.soapy_binding import load_soapy
from tests.requirements import missing
from tests.stand_ins.ris_firmware import Firmware

# Seeded, so that a failure repeats; no deadline, since a first call may compile.
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def virtual_radio(tmp_path_factory):
    """Builds the SoapySDR plug-in, and makes it visible to the processes that tests start."""
    folder, source = tmp_path_factory.mktemp("soapy"), Path(__file__).parent / "stand_ins"
    try:
        load_soapy()
        build = [
            "c++",
            "-std=c++17",
            "-shared",
            "-fPIC",
            source / "virtual_radio.cpp",
            "-lSoapySDR",
        ]
        subprocess.run([*build, "-o", folder / "libirsvirtual.so"], check=True)
    except (InputError, OSError, subprocess.CalledProcessError) as error:
        missing(f"needs g++, libsoapysdr-dev and python3-soapysdr: {error}")
    os.environ["SOAPY_SDR_PLUGIN_PATH"] = str(folder)


@pytest.fixture
def firmware():
    with closing(Firmware()) as running:
        yield running
