"""A cached kernel must follow edits in the files that it imports."""

import os
import subprocess
import sys

KERNEL = """
from mgmt_plane.arrays import compiled
from middle import scaled

@compiled
def kernel(value):
    return scaled(value)

print(kernel(1), sum(kernel.stats.cache_hits.values()))
"""
MIDDLE = """
from mgmt_plane.placement.kernels import inner
from constants import FACTOR

@inner
def scaled(value):
    return FACTOR * value
"""


def test_an_edit_two_imports_away_is_compiled_and_no_edit_is_not(tmp_path):
    (tmp_path / "kernel.py").write_text(KERNEL)
    (tmp_path / "middle.py").write_text(MIDDLE)

    def result_and_hits(factor):
        (tmp_path / "constants.py").write_text(f"FACTOR = {factor}")
        command = [sys.executable, "-B", tmp_path / "kernel.py"]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.check_output(command, env=environment, text=True).split()

    assert [result_and_hits(factor) for factor in (2, 2, 3)] == [["2", "0"], ["2", "1"], ["3", "0"]]
