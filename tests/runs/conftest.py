"""Fixtures for tests of runs: an S3 store on loopback, and child processes that are cleaned up."""

import logging
import os
import subprocess
import sys
import time
import uuid

import pytest


@pytest.fixture(scope="session")
def s3_endpoint():
    """The address of a moto server on loopback."""
    from moto.server import ThreadedMotoServer

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
    server.start()
    yield f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    server.stop()


@pytest.fixture
def s3_url(s3_endpoint, monkeypatch):
    """The URL of an empty bucket. This process and its new children reach it, and no real S3."""
    import fsspec.config
    import s3fs

    for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_S3"))]:
        monkeypatch.delenv(name)
    for name, value in {
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_ENDPOINT_URL": s3_endpoint,
        "FSSPEC_S3_ENDPOINT_URL": s3_endpoint,
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    }.items():
        monkeypatch.setenv(name, value)
    options = {"endpoint_url": s3_endpoint, "key": "dummy", "secret": "dummy"}
    monkeypatch.setitem(fsspec.config.conf, "s3", options)
    bucket = f"test-{uuid.uuid4().hex}"
    s3fs.S3FileSystem().mkdir(bucket)
    yield f"s3://{bucket}"
    s3fs.S3FileSystem.clear_instance_cache()


@pytest.fixture
def python():
    """Start Python with the given arguments and piped output. It is killed after the test."""
    children = []

    def start(*arguments, **options):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        children.append(subprocess.Popen([sys.executable, *map(str, arguments)], **pipes | options))
        return children[-1]

    yield start
    for child in children:
        with child:
            child.kill()


@pytest.fixture(scope="session")
def wait_until():
    """Poll a condition until it holds. The limit only keeps a broken test from hanging."""

    def wait(condition):
        deadline = time.monotonic() + 120
        while not condition():
            assert time.monotonic() < deadline, "the condition never came true"
            time.sleep(0.02)

    return wait


@pytest.fixture(scope="session")
def skip_kernels():
    """Source for workers to preload, so that they count warm-ups instead of compiling."""
    return "import daskfwi.waves as w; w.warm_ups = []; w.warm_up = lambda: w.warm_ups.append(1)"
