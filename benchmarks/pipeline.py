"""What Beam costs, beside the bare summary and a trivial combiner."""

import pickle
import tempfile
import time
from functools import cache, partial
from pathlib import Path
from statistics import median

import apache_beam as beam
import numpy as np
from apache_beam.options.pipeline_options import PipelineOptions

from trimstream.beam_pipelines import FitClusters, FitClustersPerKey, SummaryCombineFn
from trimstream.core import Summary

from .hard_streams import scatter
from .measuring import alternating, table
from .scaling import in_new_process

_KEYS = """
from benchmarks.measuring import status_megabytes
from benchmarks.pipeline import many_keys
many_keys()
print(status_megabytes("VmHWM"))
"""


@cache
def rows():
    return scatter(0, n=500_000, d=32, k=20).rows


def blocks(n_rows):
    for start in range(0, n_rows, 50_000):
        yield rows()[start % 500_000 :][:50_000]


def run(source, parts, transform, *flags):
    with beam.Pipeline(options=PipelineOptions(["--runner=FnApiRunner", *flags])) as pipeline:
        _ = pipeline | beam.Create(parts) | beam.FlatMap(source) | transform


def bare(n_rows):
    summary = Summary(20, 0.02, seed=0)
    for block in blocks(n_rows):
        summary.add(block)
    return summary


def single_rows(kind, n_rows=3_000_000):
    some = list(rows()[:10_000])
    if kind == "dicts":
        names = [f"x{column}" for column in range(32)]
        some = [dict(zip(names, row.tolist(), strict=True)) for row in some]
    return (some[position % len(some)] for position in range(n_rows))


def rates():
    fit = partial(FitClusters, 20, 0.02, seed=0)
    runs = {"beam": lambda: run(blocks, [8_000_000], fit()), "bare": lambda: bare(8_000_000)}
    seconds = alternating(runs)
    yield "blocks, over `Summary.add`", 8 / seconds["beam"], seconds["bare"] / seconds["beam"]
    for kind in "dicts", "arrays":
        count = beam.combiners.Count.Globally
        runs = {t: lambda t=t, kind=kind: run(single_rows, [kind], t()) for t in (fit, count)}
        seconds = alternating(runs, repeats=3)
        yield f"single {kind}, over `Count`", 3 / seconds[fit], seconds[count] / seconds[fit]


def working_seconds(n_workers, n_rows=60_000_000):
    """From when every worker is warm, until the clustering is out."""
    with tempfile.TemporaryDirectory() as folder:

        def source(part):
            bare(500_000).solve()
            Path(folder, f"ready-{part}").write_text(repr(time.time()))
            while len(list(Path(folder).glob("ready-*"))) < n_workers:
                time.sleep(0.005)
            return blocks(n_rows // n_workers)

        finish = beam.Map(lambda _: Path(folder, "done").write_text(repr(time.time())))
        flags = ["--direct_running_mode=multi_processing", f"--direct_num_workers={n_workers}"]
        flags += ["--default_sdk_harness_log_level=ERROR"]
        run(source, range(n_workers), FitClusters(20, 0.02, n_threads=1) | finish, *flags)
        start = max(float(path.read_text()) for path in Path(folder).glob("ready-*"))
        return float(Path(folder, "done").read_text()) - start


def many_keys():
    def source(n_keys):
        some = scatter(0, n=10 * n_keys, d=32).rows
        return ((position % n_keys, row) for position, row in enumerate(some))

    run(source, [10_000], FitClustersPerKey(3, 0.1))


def megabytes_sent(n_rows):
    combiner = SummaryCombineFn(20, 0.02)
    tally = combiner.add_inputs(combiner.create_accumulator(), blocks(n_rows))
    return len(pickle.dumps(combiner.compact(tally))) / 1e6


def most_megabytes_sent(n_clusters, width=1536, n_blocks=30):
    """The largest tally of wide rows, as blocks join it that are short enough to travel whole."""
    combiner = SummaryCombineFn(n_clusters, 0.02, seed=0)
    tally = combiner.create_accumulator()
    block = scatter(0, n=8 * n_clusters, d=width, k=20).rows
    noise = np.random.default_rng(0)
    sizes = []
    for _ in range(n_blocks):
        combiner.add_input(tally, block + noise.normal(size=block.shape))
        sizes.append(len(pickle.dumps(combiner.compact(tally))) / 1e6)
    return max(sizes)


def others():
    one, two = map(
        median, zip(*[[working_seconds(n) for n in (1, 2)] for _ in range(3)], strict=True)
    )
    yield "one single-threaded worker, million rows a second", 60 / one
    yield "two such workers, over one", one / two
    yield "10,000 keys of 10 rows, peak MB of the process", in_new_process(_KEYS)[0]
    for n_rows in 10**6, 10**7, 5 * 10**7:
        yield f"MB that a worker sends for {n_rows:,} rows", megabytes_sent(n_rows)
    for n_clusters in 200, 1000:
        case = f"k = {n_clusters:,} and 1,536 columns"
        yield f"most MB that a worker sends for {case}", most_megabytes_sent(n_clusters)


def main(_):
    table(["`FitClusters`", "million rows a second", "ratio"], rates())
    table(["what", "measured"], others())
