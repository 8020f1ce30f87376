"""A busy machine, for benchmarks that must not depend on a quiet one."""

import subprocess
import sys
from contextlib import contextmanager

# It sweeps 256 MB again and again, which empties every cache, and ends with its parent.
_SWEEP = """
import numpy, os
parent, block = os.getppid(), numpy.ones(2**25)
while os.getppid() == parent:
    block += 1
"""


@contextmanager
def memory_hungry(processes):
    started = [subprocess.Popen([sys.executable, "-c", _SWEEP]) for _ in range(processes)]
    try:
        yield
    finally:
        for process in started:
            process.kill()
            process.wait()
