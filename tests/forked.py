"""Runs the `episcan` command in a process that is forked from one that has the libraries loaded (`tests.warm`).

A suite that starts the service a hundred times cannot pay for the imports each time.
"""

import multiprocessing
import os
import sys

from tests.servers import Daemon

_FORKS = multiprocessing.get_context("forkserver")


def preload(*names):
    """Before the first fork. Under `python -m`, each process would otherwise import what the main module does."""
    _FORKS.set_forkserver_preload(["__main__", __name__, *names, "tests.warm"])


preload()


def _run(arguments, output, errors, trap):
    from episcan.daemon.cli import main

    for descriptor, path in ((1, output), (2, errors)):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND), descriptor)
    if trap:
        trap.set()
    sys.argv = ["episcan", *arguments]
    main()


class Process:
    """As much of `subprocess.Popen` as `Daemon` uses. Its stdout and stderr are added to two files."""

    def __init__(self, arguments, output, errors, trap=None):
        self._process = _FORKS.Process(target=_run, args=([*map(str, arguments)], output, errors, trap), daemon=True)
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def wait(self, seconds):
        self._process.join(seconds)
        assert self.poll() is not None, "the process did not end"
        return self.poll()

    def send_signal(self, number):
        os.kill(self.pid, number)


class ForkedDaemon(Daemon):
    """It cannot take another `env` or `command`, as its imports are already done."""

    def launch(self, trap=None):
        self.log_file.touch()
        return Process(["run", self.settings], self.log_file, self.log_file, trap)
