"""One rig of the fault campaign: its servers, its two instances, and the checks that follow each fault."""

import random
import re
import signal
import socket
import time
from collections import Counter
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import psycopg

from benchmarks.faults_feed import PROBES, Feed
from benchmarks.faults_proxy import Proxy
from tests.brokers import ApacheBroker
from tests.faults.drill import Drill, Instance
from tests.faults.launcher import Tripwire
from tests.servers import Postgres

LIMIT_SECONDS = 60  # from a fault's end until counting has resumed
_GRACE_SECONDS = 40  # past the limit; then both instances are restarted, so that the campaign can go on
_NAMES = "ab"
_SCAN = {"max_areas": 3, "replicates": 99, "intensity_replicates": 20}
_STORE = {"lease_seconds": 4, "retention_days": 10_000}
_BROKER = {
    "broker.session.timeout.ms": 3000,  # a killed broker waits this long before it may register again
    "broker.heartbeat.interval.ms": 1000,
    "metadata.max.idle.interval.ms": 0,
    "num.network.threads": 1,
    "num.io.threads": 2,
}
_REBUILT = "was rebuilt"
_COUNTS = "SELECT stream, period, area, cases FROM cells UNION ALL SELECT name, 0, '', accepted FROM streams"
_CAUGHT_UP = """SELECT 1 FROM analyses, streams WHERE streams.name = 'fever' AND analyses.version = streams.version
    AND status = 'settled' AND NOT EXISTS (SELECT 1 FROM outbox)"""


class MiscountError(Exception):
    """The store differs from what was acknowledged, and always will."""


class Rig(ExitStack):
    """Each instance reaches the broker and each database through proxies of its own. The feed and checks use none.

    `broken` gathers the promises that were not kept, and `afterwards` what to mend once counting has resumed.
    """

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder, self.wire = folder, Tripwire(folder)
        self.broken: list[str] = []
        self.afterwards = ExitStack()
        self.ended: float | None = None  # when the fault ended, if that was before its context did
        self._ending: dict[Instance, int] = {}  # the exit code that each is to give
        self._read: Counter[Instance] = Counter()
        self._connection: psycopg.Connection | None = None

    def start(self, draw: random.Random, days: int) -> None:
        self._start_broker()
        self.primary = self._serve(Postgres())
        self.standby = self._serve(Postgres(self.primary, synchronous=True))
        servers, url = (self.primary, self.standby), self.primary.database(self.standby)
        self._database = url.rpartition("/")[2]
        self.drill = drill = self.enter_context(Drill(self.folder, url, self.broker.address, **_SCAN))
        drill.tables["analyses.fever"]["alert_recurrence"] = 10_000  # so that only the outbreaks raise signals
        drill.tables["streams.fever"]["bulk_reports"] = 200
        drill.tables[f"streams.{PROBES}"] = {"map": "town", "clock": "data"}
        self.instances = [drill.instance(name) for name in _NAMES]
        for each in self.instances:
            self._reserve(each.port)
        self.to_kafka = dict(zip(self.instances, self._kafka_proxies, strict=True))
        self.to_store = {each: [self._proxy(server.port) for server in servers] for each in self.instances}
        for each in self.instances:
            hosts = ",".join(f"127.0.0.1:{proxy.port}" for proxy in self.to_store[each])
            store = _STORE | {"url": f"postgresql://episcan@{hosts}/{self._database}"}
            kafka = {"bootstrap_servers": [f"127.0.0.1:{self.to_kafka[each].port}"]}
            each.configure(each.tables | {"store": store, "kafka": each.tables["kafka"] | kafka})
            each.start(trap=self.wire)
        self.feed = self.enter_context(closing(Feed(drill, draw, days)))
        self.recover()

    def _start_broker(self) -> None:
        """It has a listener for each instance, which it advertises at that instance's proxy."""
        self._kafka_proxies = [self._proxy(self._reserve()) for _ in _NAMES]
        named = dict(zip(_NAMES.upper(), self._kafka_proxies, strict=True))
        listeners = [f"{name}://127.0.0.1:{proxy.target}" for name, proxy in named.items()]
        self.broker = broker = ApacheBroker(self.folder / "broker", listeners, **_BROKER)
        advertised = [f"{name}://127.0.0.1:{proxy.port}" for name, proxy in named.items()]
        broker.settings["advertised.listeners"] = ",".join([f"PLAINTEXT://{broker.address}", *advertised])
        broker.settings["listener.security.protocol.map"] += "".join(f",{name}:PLAINTEXT" for name in named)
        for port in re.findall(r"(?:PLAINTEXT|CONTROLLER)://[\d.]+:(\d+)", broker.settings["listeners"]):
            self._reserve(int(port))
        self.enter_context(broker)

    def _serve(self, server: Postgres) -> Postgres:
        self._reserve(server.port)
        return self.enter_context(server)

    def _reserve(self, port: int = 0) -> int:
        """While its server is down, a port could be given out as a free one. That server can still listen on it."""
        held = self.enter_context(socket.socket())
        held.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        held.bind(("127.0.0.1", port))
        return held.getsockname()[1]

    def _proxy(self, target: int) -> Proxy:
        return self.enter_context(closing(Proxy(target)))

    def end(self, instance: Instance, number: int) -> None:
        """Send a signal that ends it, unless a trap just has."""
        self._ending[instance] = 0 if number == signal.SIGTERM else -number
        if instance.process.poll() is None:
            with suppress(ProcessLookupError):
                instance.process.send_signal(number)

    def revive(self) -> None:
        """Start the instances that have ended, or that were told to."""
        for each in self.instances:
            expected = self._ending.pop(each, None)
            if expected is not None and not self.within(
                LIMIT_SECONDS, lambda each=each: each.process.poll() is not None
            ):
                self._fail(f"instance {each.settings.stem} did not stop in {LIMIT_SECONDS} s")
                each.kill()
            elif (code := each.process.poll()) != expected:
                self.broken.append(f"instance {each.settings.stem} ended with exit code {code}")
            if each.process.poll() is not None:
                each.start(wait=False, trap=self.wire)

    def query(self, text: str) -> list[tuple]:
        """Ask the primary."""
        if self._connection:
            with suppress(psycopg.OperationalError):  # it has crashed since
                return self._connection.execute(text).fetchall()
        self._connection = self.enter_context(psycopg.connect(self.primary.address(self._database), autocommit=True))
        return self._connection.execute(text).fetchall()

    @staticmethod
    def within(seconds: float, condition) -> bool:
        deadline = time.monotonic() + seconds
        while not condition():
            if time.monotonic() > deadline:
                return False
            time.sleep(0.2)
        return True

    def expect(self, what: str, condition, since: float | None = None) -> float:
        """The seconds until the condition holds. Past the limit, that is a broken promise."""
        since = since or time.monotonic()
        if not self.within(since + LIMIT_SECONDS - time.monotonic(), condition):
            self._fail(f"{what} took over {LIMIT_SECONDS} s")
            if not self.within(_GRACE_SECONDS, condition):
                self.broken.append(f"{what} took {_GRACE_SECONDS} s more, so both instances were restarted")
                for each in self.instances:
                    if each.process.poll() is None:
                        self.end(each, signal.SIGKILL)
                self.revive()
                assert self.within(2 * LIMIT_SECONDS, condition), f"{what} failed even after a restart"
        return time.monotonic() - since

    def _fail(self, text: str) -> None:
        """Note it, with where each instance's threads stand."""
        self.broken.append(text)
        for each in self.instances:
            if each.process.poll() is None:
                with (self.folder / "stacks.txt").open("a") as file:
                    print(f"\n{time.strftime('%H:%M:%S')} instance {each.settings.stem}: {text}", file=file)
                each.process.send_signal(signal.SIGUSR1)
                time.sleep(0.5)

    def probe(self, since: float | None = None, only: int | None = None) -> float:
        """Send a report to every partition, or `only` to one, and give the seconds until all are counted."""
        sent = self.feed.probe(range(self.feed.partitions) if only is None else [only])
        counted = f"SELECT 1 FROM streams WHERE name = '{PROBES}' AND total_cases >= {sent}"
        where = "every partition" if only is None else f"partition {only}"
        return self.expect(f"counting a report in {where}", lambda: self.query(counted), since)

    def catch_up(self) -> None:
        """With the feed paused: wait for the count, check each cell, and wait for the analysis and every delivery."""
        self.probe()
        stored = Counter({(stream, period, area): cases for stream, period, area, cases in self.query(_COUNTS)})
        expected = self.feed.expected()
        if wrong := {key: (stored[key], expected[key]) for key in {*stored, *expected} if stored[key] != expected[key]}:
            raise MiscountError(f"stored and acknowledged differ in {len(wrong)} cells: {sorted(wrong.items())[:5]}")
        self.expect("settling and delivering", lambda: self.query(_CAUGHT_UP))

    def recover(self) -> tuple[float, float]:
        """From a fault's end, the seconds until counting has resumed, and until no alert is left to raise or send."""
        ended, self.ended = self.ended or time.monotonic(), None
        resumed = self.probe(ended)
        with self.feed.paused():
            self.catch_up()
        caught_up = time.monotonic() - ended
        self.afterwards.close()
        self.revive()
        self.expect("being ready", lambda: all(each.ready() for each in self.instances))
        return resumed, caught_up

    def read_logs(self) -> int:
        """How often a watchdog has rebuilt a part since the last call. A traceback is a broken promise."""
        rebuilt = 0
        for each in self.instances:
            with each.log_file.open("rb") as file:
                file.seek(self._read[each])
                new = file.read().decode(errors="replace")
                self._read[each] = file.tell()
            if "Traceback" in new:
                self.broken.append(f"{each.log_file} has a traceback")
            rebuilt += new.count(_REBUILT)
        return rebuilt

    def verify(self) -> dict[str, int]:
        """Check the result against `episcan scan`, and that each outbreak is one signal and each alert has one id."""
        self.feed.stop()
        self.catch_up()
        self.drill.instances.clear()  # `read_logs` has told of their tracebacks
        alerts = self.drill.verify(self.instances[0], signals=self.feed.outbreaks)
        reports = self.feed.expected()
        return {
            "reports": reports["fever", 0, ""] + reports[PROBES, 0, ""],
            "with ids": sum("id" in each or "mode" in each for each in self.drill.sent),
            "outbreaks": self.feed.outbreaks,
            "alerts": len(alerts),
            "repeats": len(self.drill.hook.taken()) - len(alerts),
        }
