"""An S3 server on loopback, and settings under which no process can reach any other."""

import io
import logging
import os
import threading
from contextlib import contextmanager
from unittest import mock

import boto3
from apache_beam.io.aws.s3io import S3Downloader
from moto.server import create_backend_app
from werkzeug.serving import make_server

BUCKET = "bucket"
_SENT_AT_ONCE = 2**16


class S3:
    """Moto's S3. It refuses a request if `refuses(method, path and query)` is true."""

    def __init__(self):
        self._moto = create_backend_app("s3")
        self.refuses = lambda method, target: False
        self.n_sent = 0  # the bytes that went out, whether or not the client read them
        self.strays = []  # the requests of clients that did not get `flags`
        self.flags = []
        self.client = None

    def __call__(self, environ, start_response):
        target = f"{environ['PATH_INFO']}?{environ['QUERY_STRING']}"
        if self.refuses(environ["REQUEST_METHOD"], target):
            yield from _refusal(environ, start_response)
            return
        body = io.BytesIO(b"".join(self._moto(environ, start_response)))
        while chunk := body.read(_SENT_AT_ONCE):
            self.n_sent += len(chunk)
            yield chunk

    def stray(self, environ, start_response):
        self.strays.append(environ["PATH_INFO"])
        return _refusal(environ, start_response)

    def put(self, key, content):
        self.client.put_object(Bucket=BUCKET, Key=key, Body=content)

    def get(self, key):
        return self.client.get_object(Bucket=BUCKET, Key=key)["Body"].read()

    def listing(self, prefix=""):
        answer = self.client.list_objects_v2(Bucket=BUCKET, Prefix=prefix)
        return [item["Key"] for item in answer.get("Contents", [])]

    def empty(self):
        for key in self.listing():
            self.client.delete_object(Bucket=BUCKET, Key=key)


def _refusal(environ, start_response):
    environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
    start_response("403 Forbidden", [("Content-Type", "application/xml")])
    return [b"<Error><Code>AccessDenied</Code><Message>Access Denied</Message></Error>"]


@contextmanager
def _served(app):
    server = make_server("127.0.0.1", 0, app, threaded=True)
    thread = threading.Thread(target=server.serve_forever)
    thread.start()
    try:
        yield f"http://127.0.0.1:{server.port}"
    finally:
        server.shutdown()
        thread.join()


@contextmanager
def local_s3():
    """An `S3` with one empty bucket. Processes that start within inherit the safe settings."""
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    s3 = S3()
    with _served(s3) as endpoint, _served(s3.stray) as stray_endpoint:
        others = {name: value for name, value in os.environ.items() if not name.startswith("AWS_")}
        settings = {
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": "dummy",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_ENDPOINT_URL": stray_endpoint,
            "no_proxy": "127.0.0.1,localhost",
        }
        with mock.patch.dict(os.environ, others | settings, clear=True):
            s3.flags = [f"--s3_endpoint_url={endpoint}"]
            s3.client = boto3.session.Session().client("s3", endpoint_url=endpoint)
            s3.client.create_bucket(Bucket=BUCKET)
            yield s3
            s3.empty()  # Moto keeps its files for as long as the process lives.


@contextmanager
def counted_fetches():
    """A list of the size of each range that Beam's S3 reader fetches in this process."""
    sizes = []
    get_range = S3Downloader.get_range

    def counted(downloader, start, end):
        data = get_range(downloader, start, end)
        sizes.append(len(data))
        return data

    with mock.patch.object(S3Downloader, "get_range", counted):
        yield sizes
