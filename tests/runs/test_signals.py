"""SIGTERM as an interrupt."""

import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from daskfwi.runs.signals import exit_on_interrupt


def test_sigterm_exits_with_the_message(capsys):
    with pytest.raises(SystemExit) as caught, exit_on_interrupt("Stopped."):
        signal.raise_signal(signal.SIGTERM)
    assert (caught.value.code, capsys.readouterr().err) == (143, "Stopped.\n")
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_ctrl_c_has_its_own_exit_code():
    with pytest.raises(SystemExit) as caught, exit_on_interrupt("Stopped."):
        raise KeyboardInterrupt
    assert caught.value.code == 130


def test_handler_of_the_program_is_kept():
    received = []
    previous = signal.signal(signal.SIGTERM, lambda number, _: received.append(number))
    try:
        with exit_on_interrupt("Stopped."):
            signal.raise_signal(signal.SIGTERM)
    finally:
        signal.signal(signal.SIGTERM, previous)
    assert received == [signal.SIGTERM]


def test_other_threads_change_nothing():
    def handler_inside():
        with exit_on_interrupt("Stopped."):
            return signal.getsignal(signal.SIGTERM)

    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(handler_inside).result() == signal.SIG_DFL
