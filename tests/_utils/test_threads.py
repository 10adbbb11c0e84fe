import threading
from importlib.metadata import version

import joblib
import numba
import pytest
import scanpy as sc
from packaging.version import Version
from threadpoolctl import threadpool_info, threadpool_limits

from scexshrink._utils.threads import n_threads, one_blas_thread


@pytest.fixture(autouse=True)
def _eight_cores(monkeypatch):
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 8)
    monkeypatch.setattr(joblib, "cpu_count", lambda: 8)
    for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize(("jobs", "threads"), [(3, 3), (99, 8), (-1, 8), (-2, 7)])
def test_n_jobs_is_obeyed(jobs, threads):
    sc.settings.n_jobs = jobs
    assert n_threads() == threads


def test_one_job_is_a_wish_only_where_it_is_not_the_default():
    sc.settings.n_jobs = 1
    assert n_threads() == (8 if Version(version("scanpy")) < Version("1.13") else 1)


@pytest.mark.parametrize("name", ["OMP_NUM_THREADS", "NUMBA_NUM_THREADS"])
@pytest.mark.parametrize(
    ("value", "threads"), [("1", 1), ("3,2", 3), ("", 6), ("64", 6)]
)
def test_the_environment_is_obeyed(monkeypatch, name, value, threads):
    sc.settings.n_jobs = 6
    monkeypatch.setenv(name, value)
    assert n_threads() == threads


def test_the_affinity_and_quotas_are_obeyed(monkeypatch):
    sc.settings.n_jobs = -1
    monkeypatch.setattr(joblib, "cpu_count", lambda: 2)
    assert n_threads() == 2


def test_overlapping_calls_leave_blas_as_they_found_it():
    def blas():
        return {p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"}

    inside, first_has_left = threading.Event(), threading.Event()

    def second():
        with one_blas_thread():
            inside.set()
            first_has_left.wait(10)

    with threadpool_limits(2, user_api="blas"):
        if (before := blas()) != {2}:
            pytest.skip("needs a BLAS that takes two threads")
        with one_blas_thread():
            (thread := threading.Thread(target=second)).start()
            inside.wait(10)
            assert blas() == {1}
        first_has_left.set()
        thread.join()
        assert blas() == before
