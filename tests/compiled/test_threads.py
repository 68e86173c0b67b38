import os
import threading

import pytest

import graphops as gop
from graphops.compiled.threads import for_each


@pytest.fixture(autouse=True)
def default_threads():
    yield
    gop.set_threads(None)


def test_the_default_respects_the_affinity_and_numbas_variable(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: {0, 1, 2, 3, 4}, raising=False)
    monkeypatch.setattr("graphops.compiled.threads.core_quota", lambda: 8)
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    assert gop.get_threads() == 5
    monkeypatch.setenv("NUMBA_NUM_THREADS", "3")
    assert gop.get_threads() == 3
    gop.set_threads(9)
    assert gop.get_threads() == 9
    with pytest.raises(ValueError, match="threads must be at least 1"):
        gop.set_threads(0)


def test_jobs_run_on_as_many_threads_as_asked():
    gop.set_threads(3)
    together = threading.Barrier(3, timeout=30)
    names = set()
    for_each(lambda job: (names.add(threading.get_ident()), together.wait()), range(6))
    assert len(names) == 3


def test_nested_calls_do_every_job_once():
    gop.set_threads(4)
    done = []
    for_each(lambda i: for_each(lambda j: done.append(10 * i + j), range(10)), range(10))
    assert sorted(done) == list(range(100))


def test_an_error_in_any_thread_reaches_the_caller():
    gop.set_threads(2)
    caller, together = threading.get_ident(), threading.Barrier(2, timeout=30)

    def work(job):
        together.wait()
        if threading.get_ident() != caller:
            raise KeyError(job)

    with pytest.raises(KeyError):
        for_each(work, range(2))
