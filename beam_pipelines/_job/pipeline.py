"""The job's graph: read the parts, summarise, save the model, and label."""

import argparse
from typing import NamedTuple

import apache_beam as beam
from apache_beam.pvalue import AsSingleton

from trimstream.streaming._files import Options, check_outputs, reading_options

from .._prism import keep_bundles_whole
from .._recipe import Recipe
from .files import inputs_of
from .lanes import in_each, lanes_of, tally_of
from .outputs import shards_at
from .parts import Part, Plan, plan_parts
from .steps import (
    has_fixed_columns,
    label_part,
    load_model,
    read_part,
    save_model,
    solve,
    with_options,
)
from .stores import normalised

# In bytes. A smaller `--part_size` counts as this, since each part opens its file anew and gets
# output files of its own.
_MIN_PART_SIZE = 1024
# In bytes. Each part of a text file reads this much of its start again, to learn its layout. The
# readers judge by no more.
_HEAD_SIZE = 2**20


class Job(NamedTuple):
    pipelines: list[beam.Pipeline]  # to be run in turn
    notes: list[str]  # on the files


def build(pipeline: beam.Pipeline, arguments: argparse.Namespace) -> Job:
    """Add the job to `pipeline`. Only on Dask does it need a second one."""
    recipe = _checked_recipe(arguments)
    options = reading_options(arguments)._replace(head_size=_HEAD_SIZE)
    plan = _checked_plan(arguments, options)
    if has_fixed_columns(plan.features, recipe.missing):
        recipe = recipe._replace(features=plan.features)

    keep_bundles_whole(pipeline)
    lanes = lanes_of(pipeline, plan.parts, arguments.method)
    reading = (options, plan.features, recipe.missing, arguments.rejects, plan.remarks)
    read = beam.FlatMap(with_options, pipeline.options, read_part, *reading)
    tally = tally_of(in_each(lanes, "Read", read), recipe, arguments.method)
    # Two attempts at a solve may differ. A runner keeps just one as a side input, so every attempt
    # at saving writes the same model, and that model labels the rows.
    solution = AsSingleton(tally | "Solve" >> beam.Map(solve, arguments.seed))
    output = pipeline | "Output" >> beam.Create([arguments.output])
    saved = output | "Save" >> beam.Map(with_options, pipeline.options, save_model, solution)
    pipelines = [pipeline]
    if not arguments.labelled:
        return Job(pipelines, plan.notes)

    if _computes_side_inputs_anew(pipeline):
        later = beam.Pipeline(pipeline.runner, pipeline.options)
        pipelines.append(later)
        lanes = lanes_of(later, plan.parts, arguments.method)
        output = later | "Output" >> beam.Create([arguments.output])
        saved = output | "Load" >> beam.Map(with_options, pipeline.options, load_model)
    labelling = (options, AsSingleton(saved), arguments.labelled)
    in_each(lanes, "Label", beam.Map(with_options, pipeline.options, label_part, *labelling))
    return Job(pipelines, plan.notes)


def _computes_side_inputs_anew(pipeline: beam.Pipeline) -> bool:
    """Dask does so for any bundle that starts late, whose labels would be another model's."""
    return type(pipeline.runner).__name__ == "DaskRunner"  # importing it would need Dask


def _checked_recipe(arguments: argparse.Namespace) -> Recipe:
    """The recipe without its features, which only the files can give."""
    if arguments.detector and (arguments.metric != "euclidean" or arguments.method != "merge"):
        raise ValueError("--detector goes with neither --metric nor --method")
    recipe = Recipe(
        n_clusters=arguments.n_clusters,
        outlier_fraction=arguments.outlier_fraction,
        size=None,
        seed=arguments.seed,
        n_threads=arguments.n_threads,
        features=None,
        metric=arguments.metric,
        detector=arguments.detector,
        scales=arguments.scales,
        missing=arguments.missing,
    )
    recipe.check()
    return recipe


def _checked_plan(arguments: argparse.Namespace, options: Options) -> Plan:
    """Refuse to overwrite an input, or to leave an earlier run's files among this one's."""
    files = inputs_of(arguments.input)
    input_paths = [file.path for file in files]
    old_shards = {*shards_at(arguments.labelled), *shards_at(arguments.rejects)}
    # This comes before any file is read, since an earlier run's output may match `--input`.
    check_outputs(input_paths, [arguments.output, *old_shards], make_folders=True)

    part_size = max(arguments.part_size, _MIN_PART_SIZE)
    scaled = arguments.detector or arguments.scales is not None
    plan = plan_parts(files, options, part_size, scaled, arguments.missing)
    if arguments.scales is not None and not plan.features:
        raise ValueError(f"{plan.parts[0].path} has sparse rows, which do not go with --scales")
    new_shards = _shards_of(plan.parts, arguments)
    check_outputs(input_paths, [arguments.output, *new_shards], make_folders=True)

    stale = set(map(normalised, old_shards)) - set(map(normalised, new_shards))
    if stale:
        raise ValueError(f"{min(stale)} is from a run with other parts: remove those first")
    return plan


def _shards_of(parts: list[Part], arguments: argparse.Namespace) -> list[str]:
    """The files that this run may write, beside the model."""
    shards = []
    if arguments.labelled:
        shards += [part.labelled_path(arguments.labelled) for part in parts]
    if arguments.rejects:
        shards += [part.rejects_path(arguments.rejects) for part in parts]
    return shards
