"""Preparing a process for tasks."""

import time
from concurrent.futures import ThreadPoolExecutor

import daskfwi.waves
from daskfwi.runs.workers import warm_up_in_turn


def test_warm_ups_never_overlap(tmp_path, monkeypatch):
    events = []

    def compile_slowly():
        events.append("start")
        time.sleep(0.05)
        events.append("end")

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(daskfwi.waves, "warm_up", compile_slowly, raising=False)
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda _: warm_up_in_turn(), range(3)))
    assert events == ["start", "end"] * 3
