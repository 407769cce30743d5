"""Traps, by which a forked service (`tests.forked`) signals itself at a chosen step of a transaction.

The steps are SQLAlchemy's own events, so the product holds no hook for tests.
"""

import faulthandler
import json
import os
import re
import signal
import sys
import threading
from contextlib import suppress
from dataclasses import astuple, dataclass
from pathlib import Path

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
        taken = []
        _follow_steps(lambda name: self.closes(name, taken) and self.close(name))

    def closes(self, name, taken):
        """Whether this is its step. `taken` gathers those of its transaction."""
        frame = sys._getframe()
        while frame and not TRANSACTIONS[self.transaction](frame):
            frame = frame.f_back
        if not frame:
            return False
        taken.append(name)
        return self.step == len(taken) - 1 or (self.step == name and taken.count(name) == 1)

    def close(self, name):
        os.write(2, json.dumps({"level": "info", "trapped": name}).encode() + b"\n")
        signal.raise_signal(self.signal)


@dataclass(frozen=True)
class Tripwire:
    """Lets services that already run be given a `Trap`, which catches the first of them to reach its step.

    SIGUSR1 makes each of them add its threads' stacks to `stacks.txt`.
    """

    folder: Path

    def arm(self, trap):
        (self.folder / "caught").unlink(missing_ok=True)
        self._write("armed", [os.urandom(8).hex(), *astuple(trap)])

    def caught(self):
        """The process's id and the step's name, once the trap has closed."""
        return self._read("caught")

    def set(self):
        faulthandler.register(signal.SIGUSR1, (self.folder / "stacks.txt").open("a"))
        taken = {}

        def reach(name):
            if armed := self._read("armed"):
                arming, trap = armed[0], Trap(*armed[1:])
                if trap.closes(name, taken.setdefault(arming, [])):
                    with suppress(FileNotFoundError):  # another service was caught first
                        (self.folder / "armed").unlink()
                        self._write("caught", [os.getpid(), name])
                        trap.close(name)

        _follow_steps(reach)

    def _read(self, name):
        with suppress(FileNotFoundError):
            return json.loads((self.folder / name).read_text())

    def _write(self, name, value):
        (self.folder / f"{name}.new").write_text(json.dumps(value))
        (self.folder / f"{name}.new").rename(self.folder / name)


def _follow_steps(reach):
    import sqlalchemy as sa

    committing = threading.local()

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
