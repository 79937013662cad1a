import os
import platform
import subprocess
import sys

import pytest

FAULTS = """
import resource
import numpy as np
from rarekit.core.workers import Workers

def faults():
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    for _ in range(100):
        np.ones(2**21)  # Larger than any gap that the imports leave in the heap.
    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before

print(faults(), *Workers(2).map(faults, [()]))
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="sets glibc's allocator")
def test_tasks_reuse_memory_under_the_settings_of_a_dask_worker():
    environment = os.environ | {"MALLOC_TRIM_THRESHOLD_": "65536"}
    printed = subprocess.check_output([sys.executable, "-c", FAULTS], env=environment)
    outside, inside = map(int, printed.split())
    assert inside < outside / 10
