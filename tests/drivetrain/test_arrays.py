import os
import subprocess
import sys

from tests.reference import ROOT

COUNT = """
import numpy as np
from drivetrain.arrays import kernel

@kernel
def total(values):
    return values.sum()

print(total(np.arange(5)))
"""


def test_a_kernel_runs_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "count.py").write_text(COUNT)
    # Not even root can make a folder where a file is.
    (blocked := tmp_path / "__pycache__").touch()
    places = dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"), str(blocked))
    env = os.environ | places | {"PYTHONPATH": str(ROOT)}
    assert subprocess.check_output([sys.executable, tmp_path / "count.py"], env=env, text=True) == "10\n"
