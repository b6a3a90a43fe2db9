import functools

import boto3
import pytest
from apache_beam.io.filesystems import FileSystems

from benchmarks.s3 import local_s3


@pytest.fixture(scope="module")
def s3_server():
    with local_s3() as server, pytest.MonkeyPatch.context() as patch:
        # Beam makes a session for each request, which takes most of a small job's time.
        patch.setattr(boto3.session, "Session", functools.cache(boto3.session.Session))
        yield server
    FileSystems.set_options(None)


@pytest.fixture
def s3(s3_server):
    s3_server.strays.clear()
    yield s3_server
    s3_server.refuses = lambda method, target: False
    s3_server.empty()
    assert s3_server.strays == []
