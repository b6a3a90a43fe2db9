"""The job's graph: read the parts, summarise, save the model, and label."""

import argparse

import apache_beam as beam
from apache_beam.pvalue import AsSingleton

from trimstream.streaming._files import Options, check_outputs, reading_options

from .._fit import merged_tallies
from .._recipe import Recipe
from .files import inputs_of
from .outputs import shards_at
from .parts import Part, Plan, plan_parts
from .steps import has_fixed_columns, label_part, read_part, save_model, solve, with_options
from .stores import normalised

# In bytes. A smaller `--part_size` counts as this, since each part opens its file anew and gets
# output files of its own.
_MIN_PART_SIZE = 1024
# In bytes. Each part of a text file reads this much of its start again, to learn its layout. The
# readers judge by no more.
_HEAD_SIZE = 2**20


def build(pipeline: beam.Pipeline, arguments: argparse.Namespace) -> list[str]:
    """Add the job to `pipeline`, and return the notes on its files."""
    recipe = _checked_recipe(arguments)
    options = reading_options(arguments)._replace(head_size=_HEAD_SIZE)
    plan = _checked_plan(arguments, options)
    if has_fixed_columns(plan.features, recipe.missing):
        recipe = recipe._replace(features=plan.features)

    parts = pipeline | "Parts" >> beam.Create(plan.parts)
    reading = (options, plan.features, recipe.missing, arguments.rejects, plan.remarks)
    blocks = parts | "Read" >> beam.FlatMap(with_options, pipeline.options, read_part, *reading)
    tallied = merged_tallies(blocks, recipe, arguments.method, keyed=False)
    # Two attempts at a solve may differ. A runner keeps just one as a side input, so every attempt
    # at saving writes the same model, and that model labels the rows.
    solution = AsSingleton(tallied.tallies | "Solve" >> beam.Map(solve, arguments.seed))
    output = pipeline | "Output" >> beam.Create([arguments.output])
    saved = output | "Save" >> beam.Map(with_options, pipeline.options, save_model, solution)
    if arguments.labelled:
        labelling = (options, AsSingleton(saved), arguments.labelled)
        parts | "Label" >> beam.Map(with_options, pipeline.options, label_part, *labelling)
    return plan.notes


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
