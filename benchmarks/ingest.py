"""How fast reports go from the broker to committed rows on SQLite: `python -m benchmarks.ingest`.

The service runs as `episcan run`, with an analysis of ../shared/data/bench-state that is made to settle over and over.
With --held, the analysis waits for each backlog to be read, as it does under default settings.
Each backlog is put on the broker while the service is paused, so the producer takes no share of the machine.
The broker is the one in EPISCAN_TEST_KAFKA, which must be a single one, or else a local one.
"""

import argparse
import csv
import gzip
import os
import random
import signal
import socket
import sqlite3
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from datetime import date, timedelta
from functools import partial
from itertools import islice
from pathlib import Path
from statistics import median
from typing import Any

import msgspec
import psutil
from kafka import KafkaAdminClient, TopicPartition
from kafka.record import MemoryRecordsBuilder

from episcan.config.connections import split_address
from episcan.connectors.kafka.local import LocalBroker, create_topics
from tests import pipelines
from tests.brokers import RUNNING
from tests.servers import Daemon, Topics, until

STATE = Path(__file__).resolve().parents[2] / "shared" / "data" / "bench-state"
REPORT_RATE, PIPELINE_RATE, READY_SECONDS, GROWTH = 40_000, 20_000, 10, 0.1
LEAST_SHARE = 0.95  # two runs of one build differ by about the rest
COMPILE_SECONDS = 1200  # a checkout that has never run, on a busy machine
ROUND = 1_000_000  # reports on the broker at once
# The local broker ignores a fetch's size limit, and the client refuses an answer over 100 MB. A round stays under it.
LOCAL_ROUND_BYTES = 90_000_000
BATCH, PARTITIONS = 1000, 3  # reports in one request
BATCH_BYTES, RECORD_BYTES = 900_000, 12  # the most in a request, and what Kafka adds to a record
_MESSAGE = '{"stream":"state","area":"%s","date":"%s","count":%s%s}'

Keyed = tuple[bytes | None, bytes]
Row = tuple[str, str, str, bool]


@dataclass
class Run:
    """Backlogs drained: wall seconds, CPU seconds of the busiest thread, results settled meanwhile, and memory.

    `memory` is sampled all along, and `resting` once each backlog has settled.
    """

    reports: int
    seconds: float
    cpu_seconds: float
    settles: float
    memory: list[int]
    resting: list[int]
    held: bool

    @property
    def rate(self) -> float:
        return self.reports / self.seconds


def _rows(name: str) -> list[dict[str, str]]:
    with (gzip.open if name.endswith(".gz") else open)(STATE / name, "rt", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def _places(seed: str) -> Iterator[tuple[int, str, str]]:
    """One case each, in any area on any day of the year, so that a batch has almost as many cells as reports."""
    draw, areas = random.Random(seed), [row["area"] for row in _rows("areas.csv")]
    days = [str(date(2025, 1, 1) + timedelta(number)) for number in range(365)]
    while True:
        yield draw.getrandbits(62), draw.choice(areas), draw.choice(days)


def _reports(with_ids: bool) -> Iterator[Keyed]:
    for id, area, day in _places(str(with_ids)):
        yield None, (_MESSAGE % (area, day, 1, f',"id":"lab-{id:x}"' if with_ids else "")).encode()


def _table_rows(name: str, write: Callable[..., bytes], *, events: bool) -> Iterator[Keyed]:
    """Rows of eight columns. As events they are inserts with a key, so each has an id."""
    for id, area, day in _places(name):
        row = pipelines.visit(id, area, day)
        if events:
            yield write(pipelines.KEY, {"visit_no": id}), write(pipelines.EVENT, pipelines.event("c", after=row))
        else:
            yield None, write(pipelines.ROW, row)


def _envelope(schema: object, data: object) -> bytes:
    return msgspec.json.encode({"schema": schema, "payload": data})


def _batches(messages: Iterator[Keyed], size: int = BATCH) -> Iterator[bytes]:
    while some := list(islice(messages, size)):
        builder = MemoryRecordsBuilder(magic=2, compression_type=0, batch_size=2**20)
        for key, value in some:
            builder.append(None, key, value)
        builder.close()
        yield bytes(builder.buffer())


def _produce(address: str, topic: str, batches: Iterable[bytes]) -> None:
    """Version 3 of Kafka's Produce request. `KafkaProducer` would take longer than all the rest."""
    name = struct.pack(">h", len(topic)) + topic.encode()
    with socket.create_connection(split_address(address)) as link, link.makefile("rb") as answers:
        for number, batch in enumerate(batches):
            header = struct.pack(">hhihhhii", 0, 3, number, -1, -1, 1, 60_000, 1)
            request = header + name + struct.pack(">iii", 1, number % PARTITIONS, len(batch)) + batch
            link.sendall(struct.pack(">i", len(request)) + request)
            answer = answers.read(int.from_bytes(answers.read(4)))
            if error := struct.unpack_from(">h", answer, 16 + len(name))[0]:
                raise SystemExit(f"the broker refused a batch with error {error}")


def _expire(address: str, topic: str) -> None:
    """The local broker keeps its log in memory, and writes all of it out after each change."""
    with closing(KafkaAdminClient(bootstrap_servers=address)) as admin:
        admin.delete_records({TopicPartition(topic, each): -1 for each in range(PARTITIONS)})


def _cpu(process: psutil.Process) -> dict[int, float]:
    return {each.id: each.user_time + each.system_time for each in process.threads()}


def _accepted(service: Daemon) -> int:
    """From the store, as ten requests a second would take a good part of the service's time."""
    with closing(sqlite3.connect(f"{service.settings.with_name('episcan.db').as_uri()}?mode=ro", uri=True)) as store:
        return store.execute("SELECT accepted FROM streams").fetchone()[0]


def _drain(service: Daemon, topic: str, reports: int, messages: Iterator[Keyed]) -> Run:
    process, run = (
        psutil.Process(service.process.pid),
        Run(reports, 0, 0, 0, [], [], "max_hold" not in service.tables["streams.state"]),
    )
    [address] = service.tables["kafka"]["bootstrap_servers"]
    weight = sum(len(part or b"") for part in next(messages)) + RECORD_BYTES
    in_batch = BATCH if weight * BATCH < BATCH_BYTES else BATCH // 10
    most = ROUND if RUNNING else min(ROUND, LOCAL_ROUND_BYTES // weight // BATCH * BATCH)
    batches = _batches(messages, in_batch)
    settles = partial(service.metric, "episcan_analysis_seconds_count", kind="settled")
    for first in range(0, reports, most):
        before, size = service.get("streams/state"), min(most, reports - first)
        ready = list(islice(batches, size // in_batch))
        settled_before = settles()
        process.suspend()
        _expire(address, topic)
        _produce(address, topic, ready)
        cpu = _cpu(process)
        process.resume()
        began = time.perf_counter()
        while _accepted(service) < before["accepted"] + size:
            run.memory.append(process.memory_info().rss)
            time.sleep(0.1)
        run.seconds += time.perf_counter() - began
        run.cpu_seconds += max(seconds - cpu[thread] for thread, seconds in _cpu(process).items() if thread in cpu)
        run.settles += settles() - settled_before
        if (now := service.get("streams/state"))["total_cases"] != before["total_cases"] + size:
            raise SystemExit(f"{size:,} cases were sent, and {now['total_cases'] - before['total_cases']:,} counted")
        service.settled("state")
        time.sleep(1)  # the scan's memory is given back just after its result is stored
        run.resting.append(process.memory_info().rss)
    return run


def _rate(label: str, run: Run, target: int | None, release: Run | None = None) -> Row:
    by_cpu = f"{run.reports / run.cpu_seconds:,.0f} a CPU second of the reading thread"
    measured = f"{run.rate:,.0f} ({run.reports:,} reports; {by_cpu}; {run.settles:.0f} results settled)"
    if target is None:
        return label, measured, "", True
    beside = f", and {LEAST_SHARE:.0%} of the release's" if release else ""
    met = run.rate >= max(target, LEAST_SHARE * release.rate if release else 0) and (run.held or run.settles > 0)
    return label, measured, f"{target:,} or more{beside}", met


def _restart(service: Daemon, when: str) -> Row:
    service.stop(signal.SIGKILL)
    began = time.perf_counter()
    service.start()
    seconds, cpu = time.perf_counter() - began, sum(psutil.Process(service.process.pid).cpu_times()[:2])
    label = f"Seconds from a restart to ready, {when}"
    return label, f"{seconds:.1f} ({cpu:.1f} CPU seconds)", f"{READY_SECONDS} or less", seconds <= READY_SECONDS


def _memory(plain: Run) -> Iterator[Row]:
    if len(plain.resting) < 2:
        return
    fifth = max(len(plain.memory) // 5, 1)
    early, late = (median(part) / 1e6 for part in (plain.memory[fifth : 2 * fifth], plain.memory[-fifth:]))
    label = "Median resident MB in the second and last fifths of that run"
    yield label, f"{early:.0f}, {late:.0f}", f"growth under {GROWTH:.0%}", late <= early * (1 + GROWTH)
    resting = ", ".join(f"{each / 1e6:.0f}" for each in plain.resting)
    flat = plain.resting[-1] <= plain.resting[0] * (1 + GROWTH)
    yield "Resident MB at rest, after each million", resting, f"growth under {GROWTH:.0%}", flat


@contextmanager
def _service(
    folder: Path, topics: Topics, stream: dict[str, Any], more: dict[str, Any], **how: Any
) -> Iterator[Daemon]:
    """On a new store, with a year's counts."""
    tables = {
        "kafka": topics.settings,
        "maps.state": {"areas": STATE / "areas.csv"},
        "streams.state": {"map": "state", "clock": "data"} | stream,
        "analyses.state": {"stream": "state", "model": "permutation", "history": 365, "max_window": 30},
    }
    year = [(None, (_MESSAGE % (e["area"], e["date"], e["count"], "")).encode()) for e in _rows("counts.csv.gz")]
    _produce(topics.address, topics.counts, _batches(iter(year)))
    folder.mkdir()
    service = Daemon(folder, tables | more, **how)
    try:
        service.start()
        until(lambda: service.status("state")["status"] in ("settled", "error"), "the first result", COMPILE_SECONDS)
        service.settled("state", accepted=len(year))
        yield service
    finally:
        service.kill()


def _release(folder: Path, path: Path) -> dict[str, Any]:
    """How to run an installed `episcan`, or a checkout with this environment's libraries."""
    if not path.is_dir():
        return {"command": (path,)}
    (folder / "path").mkdir()
    (folder / "path" / "episcan").symlink_to(path.resolve())
    env = {"PYTHONPATH": str(folder / "path")}
    where = [sys.executable, "-P", "-c", "import episcan.daemon; print(episcan.daemon.__file__)"]
    if not Path(subprocess.check_output(where, env=os.environ | env, text=True)).is_relative_to(folder):
        raise SystemExit(f"{path} is no checkout of episcan")
    return {"env": env}


def measure(folder: Path, broker: str, options: argparse.Namespace) -> Iterator[Row]:
    """Each figure's name, value and target, and whether it is met."""
    sizes = {"Reports a second": (options.reports, False), "Reports a second, with ids": (options.with_ids, True)}
    released: dict[str, Run] = {}
    pace = {} if options.held else {"max_hold": 0.001, "max_delay": 0.001}
    if options.release:
        topics = Topics(broker, PARTITIONS)
        with _service(folder / "release", topics, pace, {}, **_release(folder, options.release)) as service:
            for label, (size, with_ids) in sizes.items():
                released[label] = _drain(service, topics.counts, size, _reports(with_ids))
                yield _rate(f"{label}, by the release", released[label], None)
        _expire(broker, topics.counts)

    topics = Topics(broker, PARTITIONS)
    create_topics(broker, table := f"{topics.counts}.visits", partitions=PARTITIONS)
    with pipelines.Registry() as registry:
        stream, more = {"topic": table, "fields": pipelines.FIELDS} | pace, {"schema_registry": {"url": registry.url}}
        with _service(folder / "today", topics, stream, more) as service:
            for label, (size, with_ids) in sizes.items():
                run = _drain(service, topics.counts, size, _reports(with_ids))
                yield _rate(label, run, REPORT_RATE, released.get(label))
                yield from () if with_ids else _memory(run)
            for label, write, events in (
                ("Rows a second, in Connect's envelope", _envelope, False),
                ("Rows a second, in Avro", registry.avro, False),
                ("Debezium's events a second, in the envelope", _envelope, True),
                ("Debezium's events a second, in Avro", registry.avro, True),
            ):
                run = _drain(service, table, options.rows, _table_rows(label, write, events=events))
                yield _rate(label, run, PIPELINE_RATE)
            yield _restart(service, "after all runs")
    _expire(broker, topics.counts)
    _expire(broker, table)


def main() -> int:
    """Print a table, and return 1 if a target is missed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", type=Path, help="a checkout of a release, or its `episcan`, to measure first")
    parser.add_argument("--held", action="store_true", help="let the analysis wait for each backlog")
    parser.add_argument("--reports", type=int, default=1_000_000, help="without ids; give millions to see memory")
    parser.add_argument("--with-ids", type=int, default=400_000)
    parser.add_argument("--rows", type=int, default=200_000, help="in each form that a pipeline sends")
    options = parser.parse_args()
    if any(size <= 0 or size % BATCH for size in (options.reports, options.with_ids, options.rows)):
        parser.error(f"give multiples of {BATCH}")
    if not STATE.is_dir():
        raise SystemExit(f"the data are not at {STATE}")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the servers are stopped
    missed = False
    print("| Figure | Measured | Target | Met |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        broker = RUNNING or stack.enter_context(LocalBroker(Path(folder, "broker"))).address
        for *cells, met in measure(Path(folder), broker, options):
            print(f"| {' | '.join(cells)} | {('yes' if met else 'no') if cells[2] else ''} |", flush=True)
            missed |= not met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
