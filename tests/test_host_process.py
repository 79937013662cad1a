"""Importing and calling rarekit must leave the user's process as it found it."""

import os
import platform
import subprocess
import sys

import pytest

SCRIPT = """
import csv, os, resource, signal, sys, warnings
import numpy as np, scipy.linalg, threadpoolctl

def returns_freed_memory():
    # Memory that went back to the system faults when it is used again, if only once a huge page.
    faults = []
    for _ in range(10):
        np.ones(2**21)  # Larger than any gap that the imports leave in the heap.
        faults.append(resource.getrusage(resource.RUSAGE_SELF).ru_minflt)
    return min(np.diff(faults)) > 0

def settings():
    threads = [library["num_threads"] for library in threadpoolctl.threadpool_info()]
    generator = np.random.get_state()[1].tolist()
    return (
        dict(os.environ), os.getcwd(), sys.path[:], np.geterr(), np.get_printoptions(), generator,
        threads, signal.getsignal(signal.SIGINT), warnings.showwarning, csv.field_size_limit(),
    )

before = settings()
import rarekit as rk
assert "pandas" not in sys.modules and issubclass(rk.TableError, ValueError)
rk.levy.price(rk.levy.Brownian(0.2), rk.levy.Put(0.5, 1), rtol=0.003, workers=2)
assert settings() == before
assert returns_freed_memory()
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="watches glibc's allocator")
def test_a_call_on_threads_changes_no_setting():
    environment = os.environ | {"MALLOC_TRIM_THRESHOLD_": "65536"}
    subprocess.run([sys.executable, "-c", SCRIPT], env=environment, check=True)
