"""Finding the host that takes writes.

libpq's `target_session_attrs` would trust what a pooler remembers of an earlier server, and would go back to an old
primary that wakes up. So each host is asked.
"""

import threading
import time
from collections.abc import Mapping
from contextlib import closing, suppress
from dataclasses import dataclass
from queue import Empty, SimpleQueue
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_attempts

from episcan.connectors.store.postgresql.address import host_name
from episcan.connectors.store.postgresql.link import Link

Route = Mapping[str, Any]
"""The parameters of a connection to one address of one host."""

REFUSAL = (
    "CASE WHEN pg_is_in_recovery() THEN 'is a standby' "
    "WHEN current_setting('transaction_read_only') = 'on' THEN 'is read-only' END"
)
"""SQL for why a server takes no writes, or null."""

_LINEAGE = "SELECT system_identifier, left(pg_walfile_name(pg_current_wal_lsn()), 8) FROM pg_control_system()"
_GRACE_SECONDS = 1.0  # how long the other hosts may take, once one has been found that takes writes
_SUPERSEDED = "is an old primary, as another was promoted since (to go back to it all the same, restart episcan)"


@dataclass(frozen=True)
class _Answer:
    """Each promotion raises a cluster's `timeline`."""

    reached: bool
    refusal: str | None
    cluster: int | None = None
    timeline: int = 0


class Hosts:
    """Keeps to one route until it is told to `forget` it."""

    def __init__(self, parameters: Route, several: bool) -> None:
        self._parameters, self._several = dict(parameters), several
        self.any_will_do = parameters.get("target_session_attrs") not in (None, "read-write", "primary")
        if not self.any_will_do:
            self._parameters["target_session_attrs"] = "any"
        self._chosen: Route | None = None
        self._timelines: dict[int, int] = {}

    @property
    def has_chosen(self) -> bool:
        """Whether the next connection will trust an earlier choice."""
        return self._chosen is not None

    def forget(self) -> None:
        """Ask every host again before the next connection."""
        self._chosen = None

    def route(self, for_writes: bool) -> Route:
        """Where to connect. Names are resolved each time, as a failover may move them."""
        if self.any_will_do:
            return self._parameters
        routes: list[Route] = list(conninfo_attempts(self._parameters))
        if len(routes) == 1 and not self._several:
            return routes[0]
        if (chosen := self._chosen) is None or chosen not in routes:
            self._chosen = chosen = self._choose(routes, for_writes)
        return chosen

    def replaced(self, route: Route) -> bool:
        """Whether another host has been promoted in this one's place."""
        if self.any_will_do or not self._several:
            return False
        routes: list[Route] = list(conninfo_attempts(self._parameters))
        return route in routes and self._refusals(_survey(routes)).get(routes.index(route)) == _SUPERSEDED

    def _choose(self, routes: list[Route], for_writes: bool) -> Route:
        answers = _survey(routes)
        refusals = self._refusals(answers)
        fit = [at for at, refusal in refusals.items() if refusal is None]
        if not for_writes:
            fit += [at for at in refusals if answers[at].reached]
        if fit:
            return routes[fit[0]]
        reasons = dict.fromkeys(f"{route_name(routes[at])} {refusal}" for at, refusal in refusals.items())
        raise psycopg.OperationalError(f"no host takes writes: {'; '.join(reasons)}")

    def _refusals(self, answers: dict[int, _Answer]) -> dict[int, str | None]:
        refusals = {at: answers[at].refusal for at in sorted(answers)}
        if self._several:
            for at, answer in sorted(answers.items(), key=lambda each: -each[1].timeline):
                if answer.cluster is None:
                    continue
                if answer.timeline < self._timelines.get(answer.cluster, 0):
                    refusals[at] = _SUPERSEDED
                else:
                    self._timelines[answer.cluster] = answer.timeline
        return refusals


def route_name(route: Route) -> str:
    """Its host and port."""
    return host_name(route.get("host") or route.get("hostaddr") or "the local server", str(route.get("port") or ""))


def aside(route: Route) -> closing[Link]:
    """A connection for a question or two, outside the pool."""
    return closing(Link.open(route, autocommit=True))


def _survey(routes: list[Route]) -> dict[int, _Answer]:
    """All are asked at once, so that a frozen host delays no other. Each thread ends by its connection's timeouts."""
    arrivals: SimpleQueue[tuple[int, _Answer]] = SimpleQueue()

    def ask(at: int) -> None:
        answer = _Answer(False, "could not be asked")
        try:
            answer = _ask(routes[at])
        finally:
            arrivals.put((at, answer))

    for at in range(len(routes)):
        threading.Thread(target=ask, args=(at,), name="asking a database host", daemon=True).start()
    answers: dict[int, _Answer] = {}
    deadline = None
    with suppress(Empty):
        while len(answers) < len(routes):
            at, answers[at] = arrivals.get(timeout=deadline and max(deadline - time.monotonic(), 0))
            if answers[at].refusal is None and deadline is None:
                deadline = time.monotonic() + _GRACE_SECONDS
    return answers


def _ask(route: Route) -> _Answer:
    try:
        with aside(route) as link:
            [(refusal,)] = link.execute(f"SELECT {REFUSAL}")
            if refusal is None:
                try:
                    [(cluster, timeline)] = link.execute(_LINEAGE)
                    return _Answer(True, None, cluster, int(timeline, 16))
                except psycopg.Error:  # a hosted server may withhold these functions
                    if link.broken:
                        raise
            return _Answer(True, refusal)
    except psycopg.Error as error:
        cause = str(error).partition("\n")[0].rpartition(" failed: ")[2]
        return _Answer(False, f"failed ({cause})")
