"""Stop on SIGTERM, which batch systems send at a time limit, as cleanly as on Ctrl-C."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


class Terminated(KeyboardInterrupt):
    """The interrupt that SIGTERM raises inside `interrupt_on_sigterm`."""


@contextmanager
def interrupt_on_sigterm() -> Iterator[None]:
    """Make SIGTERM raise `Terminated`, a ``KeyboardInterrupt``, for the length of the block.

    It does nothing outside the main thread, where Python allows no handlers, or if the program
    has already chosen how to treat SIGTERM. Blocks may therefore nest.
    """
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, _terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def exit_code(interrupt: KeyboardInterrupt) -> int:
    """Return the status that shells expect: 130 after Ctrl-C, and 143 after SIGTERM."""
    return 128 + (signal.SIGTERM if isinstance(interrupt, Terminated) else signal.SIGINT)


def _terminate(number: int, frame: FrameType | None) -> None:
    raise Terminated
