"""A driver that is killed, stopped or doubled, or whose disk fails. Each is a real process."""

import os
import re
import signal
import subprocess

import psutil
import pytest

from daskfwi import open_run

GREEN_CHUNK = r"rename .*-greens/green/c\."
THIRD_ITERATION = (r"rename .*stage-1/multipliers-3/values/c\.", 2)
PROGRESS = re.compile(r"Stage \d: .*|Resuming after iteration \d+\.")


def remarks(stderr):
    """Return the lines that are not progress."""
    return [line for line in stderr.splitlines() if not PROGRESS.fullmatch(line)]


@pytest.fixture
def start(launch, tiny):
    return lambda out, *more, **options: launch(
        "daskfwi", "run", tiny, "--out", out, *more, **options
    )


@pytest.fixture
def small_disk(tmp_path):
    """A file system of 4 MB."""
    disk = tmp_path / "disk"
    disk.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", disk]
    if subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("needs the right to mount a tmpfs")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def test_sigkill_inside_any_write_loses_at_most_an_iteration(start, tmp_path, assert_same):
    # One run is killed again and again, each time further on.
    for halt, iterations_kept in [
        ((r"rename .*shots.zarr/pressure/c\.", 2), None),
        ((GREEN_CHUNK, 3), 0),
        ((r"rename .*checkpoint.npz", 2), 1),
        ((r"rmtree .*multipliers-1", 1), 2),
        (THIRD_ITERATION, 2),
        ((r"rename .*stage-2/gathers/traces/c\.", 2), 3),
        ((r"rename .*report.html", 1), 5),
    ]:
        start(tmp_path, halt=halt).halted().kill()
        if iterations_kept is not None:
            assert open_run(tmp_path).sizes["iteration"] == iterations_kept
    assert start(tmp_path).status() == 0
    assert_same(tmp_path)
    assert [path.name for path in tmp_path.glob("scratch/*/*")] == ["multipliers-2"]
    assert (tmp_path / "report.html").exists()


def test_live_run_can_be_watched_but_not_driven_twice(start, launch, tmp_path, assert_same):
    first = start(tmp_path, halt=THIRD_ITERATION).halted()

    second, status = start(tmp_path), launch("daskfwi", "status", tmp_path)
    assert second.status() == 1
    assert f"in use by another driver (process {first.pid} " in second.stderr
    assert (status.status(), status.stderr) == (0, "")
    assert "running, 2 of 5 iterations" in status.stdout
    live = open_run(tmp_path).load()
    assert live.attrs["state"] == "running"
    assert live["velocity_history"].sel(snapshot=2).variable.equals(live["velocity"].variable)

    first.release()
    assert (first.status(), remarks(first.stderr)) == (0, [])
    assert_same(tmp_path)


def test_signals_stop_the_run_and_say_how_to_resume(start, tmp_path, run_tiny, assert_same):
    advice = ["Stopped. Repeat the same command to resume from the last checkpoint."]

    driver = start(tmp_path, halt=(r"rename .*checkpoint.npz", 3)).halted()
    os.killpg(driver.pid, signal.SIGINT)
    assert (driver.status(), remarks(driver.stderr)) == (130, advice)

    # This task never ends, so the driver has to leave without it.
    hurry = "import daskfwi.runs.signals as signals; signals.GRACE = 0.2"
    driver = start(tmp_path, halt=THIRD_ITERATION, setup=hurry).halted()
    os.killpg(driver.pid, signal.SIGTERM)
    assert (driver.status(), remarks(driver.stderr)) == (143, advice)

    assert open_run(tmp_path).attrs["state"] == "stopped"
    run_tiny(tmp_path)
    assert_same(tmp_path)


def test_sigterm_leaves_no_worker_behind(start, tmp_path, wait_until):
    driver = start(tmp_path, "--workers", 1, halt=(r"rename .*checkpoint.npz", 3)).halted()
    children = psutil.Process(driver.pid).children(recursive=True)
    assert children
    os.killpg(driver.pid, signal.SIGTERM)
    assert driver.status() == 143
    wait_until(lambda: not any(map(is_alive, children)))
    assert [line[:8] for line in remarks(driver.stderr)] == ["Stopped."]
    assert open_run(tmp_path).sizes["iteration"] == 1


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def assert_explained(driver, cause):
    assert driver.status() == 1
    (message,) = remarks(driver.stderr)
    assert re.fullmatch(f"Error: Cannot write to /.*: {cause}. Check that it is .*", message)


def test_full_or_read_only_disk(start, small_disk, run_tiny, assert_same):
    out, ballast = small_disk / "run", small_disk / "ballast"

    driver = start(out, halt=THIRD_ITERATION).halted()
    with pytest.raises(OSError, match="No space"):
        ballast.write_bytes(bytes(5 * 2**20))
    driver.release()
    assert_explained(driver, "No space left on device")
    assert open_run(out).sizes["iteration"] == 2
    ballast.unlink()

    subprocess.run(["mount", "-o", "remount,ro", small_disk], check=True)
    assert_explained(start(out), "Read-only file system")
    assert open_run(out).load().sizes["iteration"] == 2
    subprocess.run(["mount", "-o", "remount,rw", small_disk], check=True)

    run_tiny(out)
    assert_same(out)


def test_checkpoint_that_does_not_fit_leaves_the_last_one(start, tmp_path, run_tiny, assert_same):
    run_tiny(tmp_path, stop_after=1)
    checkpoint = (tmp_path / "checkpoint.npz").read_bytes()
    limit = f"""
import resource, sys

def limit_checkpoint(event, arguments):
    if event == "open" and "checkpoint.npz.partial" in str(arguments[0]):
        resource.setrlimit(resource.RLIMIT_FSIZE, ({len(checkpoint) // 2},) * 2)

sys.addaudithook(limit_checkpoint)
"""
    assert_explained(start(tmp_path, setup=limit), "File too large")
    assert (tmp_path / "checkpoint.npz").read_bytes() == checkpoint
    run_tiny(tmp_path)
    assert_same(tmp_path)


def test_full_temporary_folder_is_explained(start, small_disk, tmp_path):
    with pytest.raises(OSError, match="No space"):
        (small_disk / "ballast").write_bytes(bytes(5 * 2**20))
    spill = f"""
import tempfile
from daskfwi.inversion.stage import Resources

tempfile.tempdir, Resources.field_memory = {str(small_disk)!r}, 0
"""
    driver = start(tmp_path / "run", setup=spill)
    assert driver.status() == 1
    assert "Error: No space is left in a worker's temporary folder" in driver.stderr
