"""Stop promptly on Ctrl-C, and on SIGTERM, which batch systems send at a time limit."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

GRACE = 10.0
"""Seconds that tasks in progress get to end, once a command is told to stop."""

_USUAL: dict[int, Any] = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}


@contextmanager
def exit_on_interrupt(message: str) -> Iterator[None]:
    """End the program with `message` on Ctrl-C or SIGTERM, with the status 130 or 143.

    The block is unwound by a ``KeyboardInterrupt``. A thread cannot be stopped in the middle of a
    task, so after `GRACE` seconds the program exits regardless, which a run survives.

    A signal for which the program has chosen a handler is left to it. So are both outside the main
    thread, where Python allows no handlers.
    """
    timers: list[threading.Timer] = []
    status = 128 + signal.SIGINT

    def abandon() -> None:
        print(message, file=sys.stderr, flush=True)
        os._exit(status)

    def interrupt(number: int, frame: FrameType | None) -> None:
        nonlocal status
        status = 128 + number
        timers.append(threading.Timer(GRACE, abandon))
        timers[-1].start()
        raise KeyboardInterrupt

    in_main_thread = threading.current_thread() is threading.main_thread()
    taken = [n for n, usual in _USUAL.items() if in_main_thread and signal.getsignal(n) == usual]
    for number in taken:
        signal.signal(number, interrupt)
    try:
        yield
    except KeyboardInterrupt:
        print(message, file=sys.stderr)
        raise SystemExit(status) from None
    finally:
        for timer in timers:
            timer.cancel()
        for number in taken:
            signal.signal(number, _USUAL[number])
