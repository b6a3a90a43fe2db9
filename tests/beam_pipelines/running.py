"""Runs a pipeline on a named runner, and brings its results back through files."""

import pickle
import tempfile
import uuid
from pathlib import Path
from typing import NamedTuple

import apache_beam as beam
import numpy as np
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.portability import portable_runner

IN_PROCESS = ["--runner=FnApiRunner"]
TWO_PROCESSES = [*IN_PROCESS, "--direct_running_mode=multi_processing", "--direct_num_workers=2"]
# Prism can lose counters if it splits a bundle. Other runners ignore the experiment.
COUNTING = [*IN_PROCESS, "--experiments=prism_disable_sdf_split"]
STREAMING = ["--runner=BundleBasedDirectRunner", "--streaming", "--allow_unsafe_triggers"]


class Outcome(NamedTuple):
    outputs: list
    result: object

    def counter(self, name):
        counters = self.result.metrics().query()["counters"]
        return sum(counter.committed for counter in counters if counter.key.metric.name == name)


def run(build, flags=IN_PROCESS):
    """`build` gives a PCollection, or a tuple of them. Each becomes a list in `outputs`."""
    with tempfile.TemporaryDirectory() as folder:

        def keep(pair):
            Path(folder, uuid.uuid4().hex).write_bytes(pickle.dumps(pair))

        pipeline = beam.Pipeline(options=PipelineOptions(flags))
        built = build(pipeline)
        tagged = [
            output | f"Tag {index}" >> beam.Map(lambda value, index: (index, value), index)
            for index, output in enumerate(built if isinstance(built, tuple) else [built])
        ]
        (tagged | beam.Flatten() if len(tagged) > 1 else tagged[0]) | beam.Map(keep)
        result = pipeline.run()
        result.wait_until_finish()
        pairs = [pickle.loads(path.read_bytes()) for path in Path(folder).iterdir()]
    return Outcome([[v for i, v in pairs if i == index] for index in range(len(tagged))], result)


def ran_on_prism(result):
    """`make test-runners` sends these tests to Prism, the only portable runner that they meet."""
    return isinstance(result, portable_runner.PipelineResult)


def blocks_of(pipeline, rows, n_blocks, folder):
    """Only the positions travel in the job graph."""
    path = str(folder / "rows.npy")
    np.save(path, rows)

    def read(part):
        return np.array(np.array_split(np.load(path, "r"), n_blocks)[part])

    return pipeline | beam.Create(range(n_blocks)) | beam.Map(read)
