"""SIGTERM as an interrupt."""

import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from daskfwi.runs.signals import exit_code, interrupt_on_sigterm


def test_sigterm_interrupts_even_after_an_inner_block_has_ended():
    with pytest.raises(KeyboardInterrupt) as caught, interrupt_on_sigterm():
        with interrupt_on_sigterm():
            pass
        signal.raise_signal(signal.SIGTERM)
    assert exit_code(caught.value) == 143
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_ctrl_c_has_its_own_exit_code():
    assert exit_code(KeyboardInterrupt()) == 130


def test_handler_of_the_program_is_kept():
    received = []
    previous = signal.signal(signal.SIGTERM, lambda number, _: received.append(number))
    try:
        with interrupt_on_sigterm():
            signal.raise_signal(signal.SIGTERM)
    finally:
        signal.signal(signal.SIGTERM, previous)
    assert received == [signal.SIGTERM]


def test_other_threads_change_nothing():
    def handler_inside():
        with interrupt_on_sigterm():
            return signal.getsignal(signal.SIGTERM)

    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(handler_inside).result() == signal.SIG_DFL
