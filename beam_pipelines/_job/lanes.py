"""Several workers on Prism, which by itself gives all the parts of a step to a single bundle.

It does run separate steps at once. So the parts are dealt into lanes, each with steps of its own.
Other runners spread the parts themselves, and get one lane.
"""

import os

import apache_beam as beam
from apache_beam.options.pipeline_options import DirectOptions

from .._combiner import TallyCombineFn
from .._fit import merged_tallies
from .._prism import may_be_prism
from .._recipe import Recipe
from .._summarise import tallies_of
from .parts import Part

Lanes = list[beam.PCollection]

_MAX_LANES = 8  # Prism runs no more bundles at once


def lanes_of(pipeline: beam.Pipeline, parts: list[Part], method: str) -> Lanes:
    """The parts, dealt out in turn."""
    n_lanes = min(_n_workers(pipeline), len(parts), _MAX_LANES)
    # A round of k-means‖ is one step over all the rows.
    if n_lanes < 2 or method != "merge" or not may_be_prism(pipeline):
        return [pipeline | "Parts" >> beam.Create(parts)]
    return [
        pipeline | f"Lane {number}: Parts" >> beam.Create(parts[number::n_lanes])
        for number in range(n_lanes)
    ]


def in_each(lanes: Lanes, label: str, step: beam.PTransform) -> Lanes:
    """Add a step to every lane."""
    if len(lanes) == 1:
        return [lanes[0] | label >> step]
    return [lane | f"Lane {number}: {label}" >> step for number, lane in enumerate(lanes)]


def tally_of(lanes: Lanes, recipe: Recipe, method: str) -> beam.PCollection:
    """One tally of the blocks in all the lanes."""
    if len(lanes) == 1:
        return merged_tallies(lanes[0], recipe, method, keyed=False).tallies
    tallies = [
        tallies_of(blocks, recipe, keyed=False, label=f"Lane {number}").tallies
        for number, blocks in enumerate(lanes)
    ]
    joined = tallies | "Join the lanes" >> beam.Flatten()
    return joined | "Merge the lanes" >> beam.CombinePerKey(TallyCombineFn(recipe))


def _n_workers(pipeline: beam.Pipeline) -> int:
    """`--direct_num_workers`, where 0 means one for each core. Prism itself ignores it."""
    asked_for = pipeline.options.view_as(DirectOptions).direct_num_workers
    return asked_for or os.cpu_count() or 1
