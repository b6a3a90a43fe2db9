"""Prism, Beam's local runner: whether a pipeline goes there, and what it cannot run."""

import apache_beam as beam
from apache_beam.options.pipeline_options import DebugOptions
from apache_beam.runners.direct.direct_runner import SwitchingDirectRunner
from apache_beam.runners.portability.prism_runner import PrismRunner
from apache_beam.transforms.trigger import AfterWatermark, DefaultTrigger
from apache_beam.transforms.window import GlobalWindows


def may_be_prism(pipeline: beam.Pipeline) -> bool:
    """`DirectRunner` tries Prism first, and takes an older runner for what Prism cannot run."""
    return isinstance(pipeline.runner, PrismRunner | SwitchingDirectRunner)


def keep_bundles_whole(pipeline: beam.Pipeline) -> None:
    """Prism splits a bundle that stalls. If the halves end together, it loses one's counters."""
    if may_be_prism(pipeline):
        pipeline.options.view_as(DebugOptions).add_experiment("prism_disable_sdf_split")


def check_side_input(clusterings: beam.PCollection) -> None:
    """Prism would refuse these too, but in the terms of a graph that the user has never seen."""
    if not isinstance(clusterings.pipeline.runner, PrismRunner) or clusterings.is_bounded:
        return
    windowing = clusterings.windowing
    fires_at_the_end = windowing.triggerfn in (DefaultTrigger(), AfterWatermark())
    if isinstance(windowing.windowfn, GlobalWindows) and not fires_at_the_end:
        raise ValueError(
            "Prism cannot give AssignClusters the panes of a stream's global window: "
            "use windows that end, a saved model, or BundleBasedDirectRunner"
        )
