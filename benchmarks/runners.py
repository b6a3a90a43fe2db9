"""The rate of the Beam job on Parquet, with one worker and with two, on each local runner.

Each case runs in a process of its own, which may use as many cores as it has workers. Linux only.
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet

from .hard_streams import scatter
from .measuring import table

_ROOT = Path(__file__).parents[1]
_RUNNERS = ["FnApiRunner", "PrismRunner", "DaskRunner"]
_FILE_ROWS = 250_000  # of 32 doubles, which make one part of the usual size
# The rate comes from the difference between a short job and a long one, so it leaves out the start
# of the workers and the solve.
_FEW_FILES = 4
_MANY_FILES = 64


def write_files(folder, n_rows, n_files):
    """The files are links to one, so that all stay in the system's cache."""
    rows = scatter(0, n=n_rows, d=32, k=20).rows
    columns = {f"x{number}": column for number, column in enumerate(rows.T)}
    pyarrow.parquet.write_table(pa.table(columns), folder / "0.parquet", use_dictionary=False)
    for number in range(1, n_files):
        os.link(folder / "0.parquet", folder / f"{number}.parquet")


def prism_path():
    return max(_ROOT.glob("build/prism-*/prism"), default=None)


@contextmanager
def runner_flags(runner, n_workers):
    if runner == "DaskRunner":
        from distributed import LocalCluster

        options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
        with LocalCluster(n_workers=n_workers, threads_per_worker=1, **options) as cluster:
            yield [f"--dask_client_address={cluster.scheduler_address}"]
    elif runner == "PrismRunner":
        yield [f"--prism_location={prism_path()}", f"--direct_num_workers={n_workers}"]
    else:
        yield ["--direct_running_mode=multi_processing", f"--direct_num_workers={n_workers}"]


def measure(runner, n_workers, folder, n_files):
    """Print the seconds of the short job and of the long one: the better of two runs of each."""
    from trimstream.beam_pipelines._job import main

    def seconds(count, flags):
        inputs = [f"{folder}/{number}.parquet" for number in range(count)]
        flags = ["--input", *inputs, f"--output={folder}/model", f"--runner={runner}", *flags]
        start = time.perf_counter()
        if main([*flags, "--n_clusters=20", "--outlier_fraction=0.02", "--n_threads=1"]) != 0:
            sys.exit(1)
        return time.perf_counter() - start

    with runner_flags(runner, n_workers) as flags:
        for count in _FEW_FILES, n_files:
            print(min(seconds(count, flags) for _ in range(2)))


def in_isolation(runner, n_workers, folder, n_files):
    """The two figures of `measure`, from a process whose network has only loopback."""
    cores = ",".join(map(str, sorted(os.sched_getaffinity(0))[:n_workers]))
    call = f"measure({runner!r}, {n_workers}, {str(folder)!r}, {n_files})"
    command = [_ROOT / "tests/runners/isolated", "taskset", "--cpu-list", cores, sys.executable]
    command += ["-c", f"from benchmarks.runners import measure; {call}"]
    environment = {**os.environ, "OMP_NUM_THREADS": "1"}  # pyarrow's threads keep to this
    done = subprocess.run(command, cwd=_ROOT, env=environment, capture_output=True, text=True)
    if done.returncode != 0:
        raise RuntimeError(done.stderr)
    return map(float, done.stdout.split())


def rates(n_rows=_FILE_ROWS, n_files=_MANY_FILES):
    more_rows = n_rows * (n_files - _FEW_FILES)
    with tempfile.TemporaryDirectory() as folder:
        write_files(Path(folder), n_rows, n_files)
        for runner in _RUNNERS:
            if runner == "PrismRunner" and prism_path() is None:
                yield runner, "not run: `make test-runners` installs it", "", "", ""
                continue
            short_one, long_one = in_isolation(runner, 1, folder, n_files)
            short_two, long_two = in_isolation(runner, 2, folder, n_files)
            one = more_rows / (long_one - short_one) / 1e6
            two = more_rows / (long_two - short_two) / 1e6
            yield runner, one, two, two / one, short_two


def main(_):
    header = ["runner", "one worker, million rows a second", "two workers", "ratio"]
    table([*header, "seconds for a million rows"], rates())
