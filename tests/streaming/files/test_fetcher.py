"""The stream over a store's ranges."""

import io
import tracemalloc

import numpy as np
import pytest

from trimstream.streaming._files import Fetcher, Span

MIB = 2**20


@pytest.mark.parametrize("seed", range(5))
def test_it_reads_as_a_file_does(seed):
    rng = np.random.default_rng(seed)
    content = rng.bytes(3 * MIB)
    fetcher = Fetcher(lambda start, stop: content[start:stop], len(content))
    with io.BufferedReader(fetcher) as stream:
        for _ in range(200):
            if rng.random() < 0.05:
                starts = rng.integers(-1000, len(content), 4).tolist()
                fetcher.stage(Span(start, start + int(rng.integers(MIB // 2))) for start in starts)
            if rng.random() < 0.5:
                stream.seek(rng.integers(len(content) + 9))
            start = stream.tell()
            size = int(2 ** rng.uniform(0, 20))
            assert stream.read(size) == content[start : start + size]


def counting(sizes, file_size):
    def fetch(start, stop):
        sizes.append(stop - start)
        return bytes(stop - start)

    return Fetcher(fetch, file_size)


def test_hops_within_staged_ranges_fetch_nothing_more_and_take_little_memory():
    sizes = []
    tracemalloc.start()
    with counting(sizes, 200 * MIB) as fetcher:
        fetcher.stage(Span(start, start + 2 * MIB) for start in range(0, 64 * MIB, 2 * MIB))
        for page in range(0, 2 * MIB, 2**16):
            for column in range(0, 64 * MIB, 2 * MIB):
                fetcher.seek(column + page)
                assert len(fetcher.read(2**16)) == 2**16
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert sizes == [8 * MIB] * 8
    assert peak < 10 * MIB


def test_small_reads_in_a_row_take_few_requests():
    sizes = []
    with counting(sizes, 200 * MIB) as fetcher:
        while fetcher.tell() < 100 * MIB:
            fetcher.read(2**13)
            assert sum(sizes) <= 1.25 * fetcher.tell() + 2**16
    assert len(sizes) < 50
    assert max(sizes) == 8 * MIB
