import threading

import pytest

from irs_link.workers import Workers


@pytest.mark.parametrize(("threads", "parts"), [(1, 1), (3, 3), (8, 4)])
def test_shares_cover_the_work_once_and_in_order(threads, parts):
    found = Workers(threads).share(lambda part: list(range(19))[part], 19, least=4)
    assert [item for part in found for item in part] == list(range(19))
    assert len(found) == parts


def test_work_that_no_thread_is_free_for_is_done_by_whoever_needs_it():
    workers, release = Workers(2), threading.Event()
    busy = [workers.start(release.wait) for _ in range(2)]
    assert workers.start(threading.get_ident).result() == threading.get_ident()
    release.set()
    assert all(job.result() for job in busy)


@pytest.mark.parametrize("threads", [1, 2])
def test_a_job_runs_once_and_its_error_reaches_the_caller(threads):
    calls = []
    job = Workers(threads).start(lambda: calls.append(1) or len(calls))
    assert (job.result(), job.result()) == (1, 1)
    with pytest.raises(ZeroDivisionError):
        Workers(threads).start(lambda: 1 / 0).result()
