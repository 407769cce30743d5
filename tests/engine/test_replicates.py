"""Ctrl-C while blocks run. It has a process of its own, as a failure is a deadlock."""

import subprocess
import sys

import pytest

INTERRUPTS = """
import signal, time
from episcan.engine.replicates import on_threads, run_blocks

signal.signal(signal.SIGALRM, signal.default_int_handler)
for step in range(1, 16):
    delays = [0.0002 * step]

    def progress(*_):
        if delays:
            signal.setitimer(signal.ITIMER_REAL, delays.pop())

    try:
        run_blocks(lambda block: time.sleep(0.01) or block, 10**6, on_threads(2), stage="null", progress=progress)
    except KeyboardInterrupt:
        print("stopped")
"""


@pytest.mark.slow
def test_an_interrupt_amid_thousands_of_waiting_blocks_stops_them():
    done = subprocess.run([sys.executable, "-c", INTERRUPTS], capture_output=True, text=True, timeout=120, check=True)
    assert done.stdout.split() == ["stopped"] * 15
