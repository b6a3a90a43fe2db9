"""The shortened compiler gives what numba's own does, and gives way to it."""

import itertools
import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from trimstream.core._kernels import compilers, lowering

WITHOUT_A_PRIVATE_PART = """
import sys
import numba.core.typed_passes
del numba.core.typed_passes.NativeLowering
from trimstream.core._kernels.verdicts import judge_all
import numpy as np
scores = np.empty(1)
judge_all(np.zeros(1, int), np.array([16.0]), 2.0, 2.0, np.empty(0, int), scores)
print(scores[0], "trimstream.core._kernels.compilers" in sys.modules)
"""


def shuffle(matrix, positions, row):
    row += 1  # an argument that is assigned to
    for place in range(len(positions)):
        column = positions[place]
        matrix[row, column] = matrix[-1, place] + matrix[0][column]
    matrix[-2, -1] = matrix.shape[0] > matrix.shape[-1]
    return matrix[row, np.uint64(1)], matrix.shape[1], len(matrix)


def count(start, stop, step):
    digest = 0
    for number in range(stop):
        for inner_number in range(start, number):
            digest = (3 * digest + inner_number) % 1009
    for number in range(start, stop, step):
        digest = (5 * digest + number) % 1009
    for number in range(stop) if start > 0 else range(stop, start, -step):
        digest = (7 * digest + number) % 1009
    return digest


def last(values, position):
    return values[position]


def compiled(function, compiler=compilers.KernelCompiler, **options):
    return numba.njit(pipeline_class=compiler, _nrt=False, no_rewrites=True, **options)(function)


def library_of(kernel):
    [result] = kernel.overloads.values()
    return result.library


@pytest.mark.parametrize(
    ("dtype", "order", "positions", "compiler"),
    [
        (np.float64, "C", np.array([-1, 0, 2]), compilers.KernelCompiler),
        (np.float32, "C", np.array([-3, 1], np.int8), compilers.PlainCompiler),
        (np.int16, "C", np.array([200, 1], np.uint8), compilers.KernelCompiler),
        (np.float64, "F", np.array([-1, 0, 2]), compilers.KernelCompiler),
    ],
)
def test_indexing_equals_numpys(dtype, order, positions, compiler):
    matrix = np.arange(1200).reshape(4, 300).astype(dtype, order)
    twin = matrix.copy()
    kernel = compiled(shuffle, compiler)
    assert kernel(matrix, positions, 0) == shuffle(twin, positions, 0)
    assert np.array_equal(matrix, twin)
    assert type(library_of(kernel)) is compiler.library_class  # numba's own did not take over


def test_counting_equals_pythons():
    kernel = compiled(count)
    for limits in itertools.product([-4, 0, 3, 9], [-2, 0, 3, 8], [-3, -1, 1, 2]):
        assert kernel(*limits) == count(*limits)
    assert type(library_of(kernel)) is compilers.KernelCompiler.library_class


def test_bounds_are_checked_on_request():
    with pytest.raises(IndexError):
        compiled(last, boundscheck=True)(np.zeros(3), 3)


@pytest.mark.parametrize(
    ("owner", "method"),
    [
        (lowering.BriefLower, "lower_getitem"),
        (compilers.KernelCompiler.library_class, "_optimize_final_module"),
        (compilers.KernelCompiler, "define_pipelines"),
    ],
)
def test_numbas_own_compiler_takes_over_from_a_broken_part(monkeypatch, owner, method):
    monkeypatch.setattr(owner, method, None)
    kernel = compiled(last)
    assert kernel(np.arange(3.0), -1) == 2
    assert not isinstance(library_of(kernel), compilers.KernelCompiler.library_class)


def test_kernels_compile_if_a_private_part_has_gone(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-B", "-c", WITHOUT_A_PRIVATE_PART]
    assert subprocess.check_output(command, env=environment, text=True) == "2.0 False\n"


def test_a_faulty_kernel_is_reported():
    with pytest.raises(numba.TypingError):
        compiled(last)(np.zeros(3), 0.5)
