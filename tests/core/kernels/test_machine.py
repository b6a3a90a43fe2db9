"""The kernel cache, and a container's quotas."""

import math
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from trimstream.core._kernels import jit
from trimstream.core._kernels.machine import core_quota

CODE = "from trimstream.core import trimmed_cost; print(trimmed_cost([[3.0]], [[1.0]], 0))"


def run(**environment):
    return subprocess.check_output(
        [sys.executable, "-c", CODE], env=os.environ | environment, text=True
    )


def test_the_cache_notices_a_change_in_any_kernels_file_and_survives_damage(tmp_path):
    core = shutil.copytree(
        Path(jit.__file__).resolve().parents[1],
        tmp_path / "trimstream/core",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    own = {"PYTHONPATH": str(tmp_path), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert run(**own) == "4.0\n"
    lanes = core / "_kernels/lanes.py"
    lanes.write_text(lanes.read_text().replace("IRBuilder.fadd)", "IRBuilder.fmul)"))
    assert run(**own) == "0.0\n"  # the lanes are now multiplied, and all but one hold 0
    for index in (tmp_path / "cache").rglob("trimming*.nbi"):
        index.write_bytes(b"")
    assert run(**own) == "0.0\n"


@pytest.mark.parametrize(
    ("files", "quota"),
    [
        ({"cpu.max": "150000 100000"}, 1.5),
        ({"cpu.max": "max 100000"}, math.inf),
        ({"cpu/cpu.cfs_quota_us": "200000", "cpu/cpu.cfs_period_us": "100000"}, 2),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, math.inf),
    ],
)
def test_a_quota_of_cores_counts(tmp_path, files, quota):
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text + "\n")
    assert core_quota(tmp_path) == quota
