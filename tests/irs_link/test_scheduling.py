import os
import platform
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from irs_link.transport.scheduling import time_slice

STATISTICS = Path("/proc/thread-self/sched")
KERNEL = tuple(map(int, re.findall(r"\d+", platform.release())[:2]))


def own_slice():
    return int(re.search(r"se\.slice\s*:\s*(\d+)", STATISTICS.read_text())[1])


@pytest.mark.skipif(not STATISTICS.exists() or KERNEL < (6, 12), reason="needs Linux 6.12")
def test_only_threads_started_inside_get_a_short_slice():
    before = own_slice(), os.nice(0)
    with ThreadPoolExecutor(1) as pool:
        with time_slice(100_000):
            pool.submit(int)
        assert pool.submit(own_slice).result() == 100_000
    assert (own_slice(), os.nice(0)) == before
