"""A pytest plugin that sends the tests' pipelines to Prism, and lets none run anywhere else."""

import os
import socket

import apache_beam as beam
import pytest
from apache_beam.options.pipeline_options import PrismRunnerOptions
from apache_beam.runners import create_runner
from apache_beam.runners.direct.direct_runner import BundleBasedDirectRunner
from apache_beam.runners.portability.fn_api_runner import FnApiRunner
from apache_beam.runners.portability.prism_runner import PrismRunner

pipeline_counts = []  # for each test


def pytest_addoption(parser):
    parser.addoption("--prism", type=os.path.abspath, help="the path of the program")
    parser.addoption("--runner", choices=["PrismRunner", "DirectRunner"], default="PrismRunner")


def pytest_sessionstart(session):
    if not os.path.isfile(session.config.option.prism or ""):
        raise pytest.UsageError("--prism names no file: `make test-runners` installs it")
    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        raise pytest.UsageError("Prism listens on every interface: use tests/runners/isolated")


@pytest.fixture
def prism_flags(request):
    """As a user would give them."""
    option = request.config.option
    return [f"--runner={option.runner}", f"--prism_location={option.prism}"]


@pytest.fixture(autouse=True)
def prism_results(request, monkeypatch):
    """Redirects a test's pipelines, and lists the results of those that Prism took."""
    results = []
    option = request.config.option
    # DirectRunner keeps every `TestStream` from Prism, so those need Prism by name.
    stand_ins = {FnApiRunner: option.runner, BundleBasedDirectRunner: "PrismRunner"}
    make_pipeline = beam.Pipeline.__init__
    submit = PrismRunner.run_portable_pipeline

    def redirected(pipeline, *arguments, **options):
        make_pipeline(pipeline, *arguments, **options)
        if type(pipeline.runner) in stand_ins:
            pipeline.runner = create_runner(stand_ins[type(pipeline.runner)])
        pipeline.options.view_as(PrismRunnerOptions).prism_location = option.prism

    def counted(*arguments):
        results.append(submit(*arguments))
        return results[-1]

    def fallen_back(runner, *_):
        pytest.fail(f"the pipeline went to {type(runner).__name__}, and not to Prism")

    monkeypatch.setattr(beam.Pipeline, "__init__", redirected)
    monkeypatch.setattr(PrismRunner, "run_portable_pipeline", counted)
    for older_runner in stand_ins:
        monkeypatch.setattr(older_runner, "run_pipeline", fallen_back)
    yield results
    pipeline_counts.append(len(results))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _never_skipped((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _never_skipped((yield))


def _never_skipped(report):
    if report.skipped:
        report.outcome = "failed"
        report.longrepr = f"no test may be skipped here: {report.longrepr}"
    return report


def pytest_terminal_summary(terminalreporter):
    terminalreporter.write_line(f"Prism took {sum(pipeline_counts)} pipelines in this process.")
