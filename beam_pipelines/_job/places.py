"""Whether the workers can reach the job's paths: checked before any work, and after it."""

import argparse
import logging
import os
from contextlib import suppress
from typing import Any

from apache_beam.io.filesystems import FileSystems
from apache_beam.options.pipeline_options import PipelineOptions

from trimstream.streaming._files import check_outputs

from .outputs import remove_drafts, try_writing
from .stores import check_scheme, is_local

_IMAGE_OPTIONS = ("sdk_container_image", "environment_config", "environment_options")


def check_places(arguments: argparse.Namespace, beam_options: PipelineOptions) -> list[str]:
    """Refuse paths that cannot work, and return notes on those that may not.

    This comes before the pipeline is made, since for Dataflow that already contacts Google.
    """
    outputs = [arguments.output, *_prefixes(arguments)]
    for path in [*arguments.input, *outputs]:
        check_scheme(path)
    settings = beam_options.get_all_options()
    if _has_workers_apart(settings):
        _refuse_local(outputs)
        if not _has_own_image(settings):  # an image may hold the inputs
            _refuse_local(arguments.input)
    check_outputs([], [arguments.output], make_folders=True)
    for prefix in _prefixes(arguments):
        if not is_local(prefix) and FileSystems.split(prefix) == (prefix, ""):
            raise ValueError(f"{prefix} is a bucket: give a prefix in it, such as {prefix}/rows")

    FileSystems.set_options(beam_options)
    notes = []
    for path in outputs:
        try:
            _try_store(path)
        except PermissionError as error:
            if not _has_workers_apart(settings):
                raise
            notes.append(f"{error}; the job goes on, as the workers may have other rights")
    return notes


def version_of(path: str) -> tuple[int, int] | None:
    """What changes when a local file is written anew. None if there is no such file."""
    if not is_local(path) or not os.path.isfile(path):
        return None
    status = os.stat(path)
    return status.st_ino, status.st_mtime_ns


def finish_outputs(arguments: argparse.Namespace, old_version: tuple[int, int] | None) -> None:
    """After a job that succeeded, leave no draft, and see that the model has replaced the old."""
    with suppress(PermissionError):  # only the workers may have the right
        remove_drafts(arguments.output, _prefixes(arguments))
    path = arguments.output
    is_pipe_or_device = os.path.exists(path) and not os.path.isfile(path)
    if is_local(path) and not is_pipe_or_device and version_of(path) == old_version:
        raise ValueError(f"{path} was written on a worker's own disk: give a path that all share")


def _prefixes(arguments: argparse.Namespace) -> list[str]:
    return [prefix for prefix in (arguments.labelled, arguments.rejects) if prefix]


def _has_workers_apart(settings: dict[str, Any]) -> bool:
    """Whether the workers are known to have disks of their own, in machines or in containers."""
    runner = settings["runner"].lower()
    environment = settings["environment_type"]
    if environment is None and runner.endswith(("portable", "portablerunner")):
        environment = "DOCKER"  # Beam's default
    return "dataflow" in runner or environment == "DOCKER"


def _has_own_image(settings: dict[str, Any]) -> bool:
    return any(settings[name] for name in _IMAGE_OPTIONS)


def _refuse_local(paths: list[str]) -> None:
    local_paths = [path for path in paths if is_local(path)]
    if local_paths:
        raise ValueError(
            f"{local_paths[0]} is on this machine, and the workers have disks of their own: "
            "give a path on a store, such as gs://BUCKET/NAME"
        )


def _try_store(path: str) -> None:
    if is_local(path):
        return
    level_before = logging.root.manager.disable
    logging.disable(logging.ERROR)  # Beam would log the refusal with a traceback
    try:
        try_writing(path)
    finally:
        logging.disable(level_before)
