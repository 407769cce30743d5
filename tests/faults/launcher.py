"""Runs the `episcan` command in a process of its own, which can signal itself at a chosen step of a transaction.

The steps are SQLAlchemy's own events, so the product holds no hook for tests. Each process is forked from one that has
the libraries loaded, as a suite that starts the service a hundred times cannot pay for the imports each time.
"""

import json
import multiprocessing
import os
import re
import signal
import sys
import threading
from dataclasses import dataclass

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["__main__", __name__, "tests.warm"])

TRANSACTIONS = {
    "counts": lambda frame: frame.f_code.co_qualname == "Ingest.from_kafka",
    "http": lambda frame: frame.f_code.co_qualname == "Ingest.from_http",
    "signals": lambda frame: (
        (frame.f_globals["__name__"], frame.f_code.co_name) == ("episcan.daemon.signals.commit", "commit")
        and any(draft.decision.event for draft in frame.f_locals["conclusion"].drafts)
    ),
    "delivery": lambda frame: frame.f_code.co_qualname == "Courier._deliver" and frame.f_locals["self"]._name == "hook",
}


@dataclass(frozen=True)
class Trap:
    """At one step of one of `TRANSACTIONS`, given by its number or its name, the process logs it and gets `signal`.

    The steps are "connect", each statement (such as "INSERT cells") before it is sent, "commit", and "committed".
    """

    transaction: str
    step: int | str
    signal: int = signal.SIGKILL

    def set(self):
        import sqlalchemy as sa

        taken, committing = [], threading.local()

        def reach(name):
            frame = sys._getframe()
            while frame and not TRANSACTIONS[self.transaction](frame):
                frame = frame.f_back
            if frame:
                taken.append(name)
                if self.step == len(taken) - 1 or (self.step == name and taken.count(name) == 1):
                    os.write(2, json.dumps({"level": "info", "trapped": name}).encode() + b"\n")
                    signal.raise_signal(self.signal)

        @sa.event.listens_for(sa.Engine, "engine_connect")
        def connect(_):
            reach("connect")

        @sa.event.listens_for(sa.Engine, "before_cursor_execute")
        def execute(connection, cursor, statement, *_):
            if found := re.match(r"(SELECT|INSERT|DELETE).*?(?:FROM|INTO) (\w+)|(UPDATE) (\w+)", statement, re.DOTALL):
                reach(" ".join(filter(None, found.groups())))

        @sa.event.listens_for(sa.Engine, "commit")
        def commit(_):
            committing.now = True
            reach("commit")

        @sa.event.listens_for(sa.Pool, "checkin")
        def checkin(*_):
            if vars(committing).pop("now", False):
                reach("committed")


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
