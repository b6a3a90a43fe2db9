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
ON_A_FAKED_HOST = """
import os
from numba.core import codegen
codegen.get_host_cpu_features = lambda: os.environ["HOST_FEATURES"]
import numpy as np
from trimstream.core import trimmed_cost
rows = np.random.default_rng(0).normal(size=(2000, 40))
centers = rows[:100] + 1
print(trimmed_cost(rows, centers, 0) / ((rows[:, None] - centers) ** 2).sum(2).min(1).sum())
"""
WITH_AN_IMPORTED_NUMBER = """
from numbers_of_ours import FACTOR
from trimstream.core._kernels.jit import kernel

@kernel
def scaled(value):
    return FACTOR * value
"""


def run(code=CODE, **environment):
    return subprocess.check_output(
        [sys.executable, "-B", "-c", code], env=os.environ | environment, text=True
    )


def test_a_generic_cache_serves_hosts_with_other_registers(tmp_path):
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    assert float(run(ON_A_FAKED_HOST, HOST_FEATURES="+avx512f", **generic)) == pytest.approx(1)
    compiled = set(tmp_path.rglob("*.nbc"))
    assert float(run(ON_A_FAKED_HOST, HOST_FEATURES="+avx2", **generic)) == pytest.approx(1)
    assert compiled and set(tmp_path.rglob("*.nbc")) == compiled


def test_the_cache_notices_an_imported_number_and_bounds_checks(tmp_path):
    (tmp_path / "kernel_of_ours.py").write_text(WITH_AN_IMPORTED_NUMBER)
    elsewhere = tmp_path / "elsewhere"  # any change in the kernel's own folder is noticed anyway
    elsewhere.mkdir()
    code = f"import sys; sys.path += [{str(tmp_path)!r}, {str(elsewhere)!r}]\n"
    code += "from kernel_of_ours import scaled; print(scaled(1))"
    for factor, bounds_checks in [(2, "0"), (3, "0"), (3, "1"), (3, "1")]:
        (elsewhere / "numbers_of_ours.py").write_text(f"FACTOR = {factor}")
        output = run(code, NUMBA_CACHE_DIR=str(tmp_path), NUMBA_BOUNDSCHECK=bounds_checks)
        assert int(output) == factor
    assert len(list(tmp_path.rglob("kernel_of_ours*.nbc"))) == 3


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
