"""Traps, by which a forked service (`tests.forked`) signals itself at a chosen step of a transaction.

The steps are SQLAlchemy's own events, so the product holds no hook for tests.
"""

import json
import os
import re
import signal
import sys
import threading
from dataclasses import dataclass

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
