"""BLAS is held to one thread in every worker, also where its limit is kept for each thread."""

import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

from rarekit.core import workers


class Mkl(threading.local):
    internal_api, num_threads = "mkl", 8

    def set_num_threads(self, threads):
        self.num_threads = threads


def test_a_limit_for_each_thread_is_set_in_each_and_lifted_again(monkeypatch):
    mkl, limit = Mkl(), SimpleNamespace(restore_original_limits=lambda: None)
    controller = SimpleNamespace(lib_controllers=[mkl], limit=lambda **_: limit)
    monkeypatch.setattr(workers, "_controller", lambda _: controller)

    def task():
        with workers.single_blas_thread():
            inside = mkl.num_threads
        return inside, mkl.num_threads

    with workers.single_blas_thread(), ThreadPoolExecutor(1) as pool:
        assert pool.submit(task).result() == (1, 8)
    assert mkl.num_threads == 8
