"""One driver to a run, on a local disk and on S3."""

import errno
import os
import signal
import socket
import threading
import time
from pathlib import Path

import fsspec
import pytest

from daskfwi.errors import StoreError
from daskfwi.runs.store import lease
from daskfwi.runs.store.lease import LEASE_FILE, Holder, Lease
from daskfwi.runs.store.lock import LOCK_FILE, is_locked, run_lock

DRIVER = """
import sys, time
from daskfwi.runs.store.lock import run_lock
with run_lock(sys.argv[1]):
    print("locked", flush=True)
    time.sleep(300)
"""


@pytest.fixture(params=["local", "s3"])
def url(request, tmp_path):
    return f"{tmp_path if request.param == 'local' else request.getfixturevalue('s3_url')}/a/run"


@pytest.fixture
def quick_leases(monkeypatch):
    monkeypatch.setattr(lease, "HEARTBEAT", 0.05)


def write_lease(url, content):
    filesystem, path = fsspec.url_to_fs(f"{url}/{LEASE_FILE}")
    filesystem.pipe_file(path, content)


def stranger():
    return Holder(host="elsewhere", pid=77, started=0, token="theirs", renewed=0)


def test_lock_lasts_for_the_block_even_if_it_fails(url):
    assert not is_locked(url)
    with pytest.raises(OSError, match="the caller's own"), run_lock(url):
        assert is_locked(url)
        with pytest.raises(StoreError, match=f"process {os.getpid()} "), run_lock(url):
            pass
        assert is_locked(url)
        raise OSError("the caller's own")
    assert not is_locked(url)


def test_live_driver_is_named_and_killed_one_does_not_block(url, python):
    driver = python("-c", DRIVER, url)
    assert driver.stdout.readline() == "locked\n"
    named = f"process {driver.pid} on {socket.gethostname()}"
    with pytest.raises(StoreError, match=named), run_lock(url):
        pass
    driver.kill()
    driver.wait()
    assert not is_locked(url)
    with run_lock(url):
        assert is_locked(url)


def test_looking_creates_nothing(tmp_path):
    assert not is_locked(str(tmp_path / "run"))
    assert not list(tmp_path.iterdir())


def test_onlooker_only_delays_a_driver(tmp_path):
    fcntl = pytest.importorskip("fcntl")
    with (tmp_path / LOCK_FILE).open("w+") as onlooker:
        fcntl.flock(onlooker, fcntl.LOCK_SH)  # is_locked, paused in the middle of its look
        leave = threading.Timer(0.2, fcntl.flock, [onlooker, fcntl.LOCK_UN])
        leave.start()
        with run_lock(str(tmp_path)):
            assert is_locked(str(tmp_path))
        leave.join()


def test_file_system_without_locks_gets_a_lease(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", unsupported)
    with run_lock(str(tmp_path)):
        assert is_locked(str(tmp_path))
        with pytest.raises(StoreError, match="another driver"), run_lock(str(tmp_path)):
            pass
    assert not is_locked(str(tmp_path))


@pytest.mark.parametrize("code", [errno.EROFS, errno.ENOSPC])
def test_read_only_or_full_disk_is_explained(tmp_path, monkeypatch, code):
    def refuse(*_, **__):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(Path, "open", refuse)
    with pytest.raises(StoreError, match=os.strerror(code)), run_lock(str(tmp_path)):
        pass


def test_missing_bucket_is_explained(s3_url):
    with pytest.raises(StoreError, match="Cannot write to s3://"), run_lock(f"{s3_url}-typo/run"):
        pass


@pytest.mark.parametrize("content", [stranger().model_dump_json().encode(), b'{"host": "el'])
def test_silent_or_damaged_lease_is_taken_over(s3_url, quick_leases, content):
    write_lease(s3_url, content)
    assert not is_locked(s3_url)
    with run_lock(s3_url):
        assert is_locked(s3_url)


def test_heartbeat_keeps_out_a_driver_on_another_host(s3_url, quick_leases, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Holder, "this_process", stranger)
        theirs = Lease(*fsspec.url_to_fs(s3_url), s3_url)
    with theirs.held():
        assert is_locked(s3_url)
        with pytest.raises(StoreError, match="process 77 on elsewhere"), run_lock(s3_url):
            pass


@pytest.mark.parametrize(
    "handler", [signal.default_int_handler, signal.SIG_IGN], ids=["foreground", "background"]
)
def test_driver_that_lost_its_lease_stops(s3_url, quick_leases, monkeypatch, request, handler):
    before = signal.signal(signal.SIGINT, handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    # The first interrupt is dropped, as one is that lands in a finaliser.
    interrupts = iter([lambda: None, *[lease._thread.interrupt_main] * 100])
    monkeypatch.setattr(lease._thread, "interrupt_main", lambda: next(interrupts)())
    with pytest.raises(StoreError, match="took over"), run_lock(s3_url):
        for _ in range(300):
            write_lease(s3_url, stranger().encode())
            time.sleep(0.1)
        pytest.fail("the driver went on")
    assert is_locked(s3_url)
