"""The kinds of fault in the campaign. Each lasts for as long as its context, and gives a note of what it chose."""

import random
import signal
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial

import psutil
from kafka import KafkaConsumer
from kafka.errors import KafkaError

from benchmarks.faults_rig import LIMIT_SECONDS, Rig
from tests.faults.launcher import Trap
from tests.faults.storm import STEPS
from tests.servers import until

# Seconds: under the lease of 4, over the session of 6, and over the 30 of most time limits in the service.
SHORT, LONG, LONGEST = (0.2, 1.5), (7, 9), (32, 36)


def _names(instances) -> str:
    return " and ".join(each.settings.stem for each in instances)


@contextmanager
def _ended(rig: Rig, draw: random.Random, number: int, count: int = 1):
    for each in (victims := draw.sample(rig.instances, count)):
        rig.end(each, number)
    yield _names(victims)


@contextmanager
def _stopped(process):
    process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        process.send_signal(signal.SIGCONT)


@contextmanager
def _frozen(rig: Rig, draw: random.Random):
    with ExitStack() as stack:
        for each in (victims := draw.sample(rig.instances, draw.choice([1, 1, 2]))):
            stack.enter_context(_stopped(each.process))
        yield _names(victims)


@contextmanager
def _trapped(rig: Rig, draw: random.Random, number: int):
    transaction = draw.choice(["counts", *STEPS])
    # Some past the fewest steps that it can have, so as to reach the last ones too.
    rig.wire.arm(Trap(transaction, draw.choice(["commit", "committed", *range(STEPS[transaction] + 2)]), number))
    rig.feed.tick()
    rig.expect(f"reaching a commit of {transaction}", rig.wire.caught)
    pid, step = rig.wire.caught()
    [victim] = (each for each in rig.instances if each.process.pid == pid)
    note = f'{_names([victim])} at "{step}" of {transaction}'
    if number == signal.SIGKILL:
        until(lambda: victim.process.poll() is not None)
        rig.end(victim, number)
        yield note
    else:
        until(lambda: psutil.Process(pid).status() == psutil.STATUS_STOPPED)
        with _stopped(victim.process):
            yield note


@contextmanager
def _cut(rig: Rig, draw: random.Random, server: str, how: str):
    """Where connections are lost for good, it is those of both instances, so that neither can hide the other's hang."""
    victims = rig.instances if how == "lost" else draw.sample(rig.instances, draw.choice([1, 2]))
    with ExitStack() as stack:
        for each in victims:
            for proxy in [rig.to_kafka[each]] if server == "kafka" else rig.to_store[each]:
                stack.enter_context(proxy.resetting() if how == "reset" else proxy.black_hole(for_good=how == "lost"))
                rig.afterwards.callback(proxy.drop_lost)
        yield _names(victims)


@contextmanager
def _stranger(rig: Rig, draw: random.Random):
    """Another program takes its share of the partitions, and commits offsets of its own."""
    kafka, joined, done = rig.drill.topics.settings, threading.Event(), threading.Event()
    options = {key: kafka[key] for key in ("bootstrap_servers", "group_id", "session_timeout_ms")}

    def read():
        with closing(KafkaConsumer(kafka["counts_topic"], heartbeat_interval_ms=1000, **options)) as consumer:
            while not done.is_set():
                with suppress(KafkaError):
                    consumer.poll(200)
                if consumer.assignment():
                    joined.set()

    (thread := threading.Thread(target=read, daemon=True)).start()
    try:
        yield "with a share" if joined.wait(LIMIT_SECONDS / 4) else "with no share"
    finally:
        done.set()
        thread.join(LIMIT_SECONDS)


@contextmanager
def _partition_added(rig: Rig, draw: random.Random):
    rig.feed.add_partition()
    yield f"{rig.feed.partitions} now"


@contextmanager
def _partition_added_in_a_lull(rig: Rig, draw: random.Random):
    """Other reports, a second instance, or a report in the new partition could each wake a reader that has stalled."""
    with rig.feed.paused(), _ended(rig, draw, signal.SIGTERM) as gone:
        rig.catch_up()
        with _partition_added(rig, draw) as note:
            yield f"{note}, without {gone}"
        rig.ended = time.monotonic()
        rig.probe(rig.ended, only=0)


@contextmanager
def _broker_frozen(rig: Rig, draw: random.Random):
    with _stopped(rig.broker.process):
        yield ""


@contextmanager
def _broker_killed(rig: Rig, draw: random.Random):
    rig.broker.process.kill()
    rig.broker.process.wait()
    yield ""
    rig.broker.start()


@contextmanager
def _store_frozen(rig: Rig, draw: random.Random):
    rig.primary.freeze()
    try:
        yield ""
    finally:
        rig.primary.thaw()


@contextmanager
def _store_crashed(rig: Rig, draw: random.Random):
    rig.primary.stop()
    yield ""
    rig.primary.start()


@contextmanager
def _failover(rig: Rig, draw: random.Random, silent: bool = False):
    """The old primary comes back as the standby. If it is `silent`, its host drops all packets until then."""
    old, new = rig.primary, rig.standby
    rig.afterwards.callback(old.follow, new, synchronous=True)
    for proxy in (each for pair in rig.to_store.values() for each in pair):
        if silent and proxy.target == old.port:
            rig.afterwards.enter_context(proxy.black_hole())
    old.stop()
    yield ""
    if not new.running:
        new.start()
    new.promote()
    rig.primary, rig.standby = new, old


@contextmanager
def _lossy_failover(rig: Rig, draw: random.Random):
    """The lost commits hold reports but no alert, as the manual lets a lost alert come again under a new id."""
    with ExitStack() as stack:
        with rig.feed.paused():
            rig.catch_up()
            rig.primary.set("synchronous_standby_names", "")
            rig.standby.stop()
            for _ in range(rounds := draw.randint(1, 3)):
                rig.probe()
            stack.enter_context(_failover(rig, draw))
        yield f"{rounds * rig.feed.partitions} counted reports lost"


@contextmanager
def _overlap(rig: Rig, draw: random.Random):
    """Two faults, of different parts."""
    parts = draw.sample(sorted({kind.part for kind in KINDS if kind.part}), 2)
    pools = ([kind for kind in KINDS if kind.part == part] for part in parts)
    pair = [draw.choices(pool, [kind.share for kind in pool])[0] for pool in pools]
    first, second = sorted(pair, key=lambda kind: not kind.leads)
    with first.stage(rig, draw) as outer:
        time.sleep(draw.uniform(*SHORT))
        with second.stage(rig, draw) as inner:
            time.sleep(draw.uniform(*max(first.seconds, second.seconds)))
            yield f"{first.name} ({outer}), then {second.name} ({inner})".replace(" ()", "")


@dataclass(frozen=True)
class Kind:
    """`share` is how many of 1,000 faults are of this kind. Only a kind with a `part` overlaps with others.

    One that `leads` can begin only while the rest works. If it `leaves`, its victim is down until the other counts.
    """

    name: str
    share: int
    stage: Callable
    seconds: tuple[float, float] = SHORT
    part: str | None = None
    leads: bool = False
    leaves: bool = False

    def strike(self, rig: Rig, draw: random.Random) -> str:
        """Stage it from beginning to end."""
        time.sleep(draw.uniform(0, 0.5))  # the day's reports have just been sent
        seconds = draw.uniform(*self.seconds)
        with self.stage(rig, draw) as note:
            time.sleep(seconds)
        if not self.leaves:
            rig.revive()
        return f"{note}; {seconds:.1f} s".removeprefix("; ")


_kill, _term = partial(_ended, number=signal.SIGKILL), partial(_ended, number=signal.SIGTERM)
_kafka, _store = partial(_cut, server="kafka"), partial(_cut, server="store")
_NONE = (0, 0)

KINDS = [
    Kind("SIGKILL of an instance", 50, _kill, part="instance"),
    Kind("SIGKILL within a commit", 90, partial(_trapped, number=signal.SIGKILL), part="instance", leads=True),
    Kind("SIGKILL of both", 25, partial(_kill, count=2), part="instance"),
    Kind("SIGKILL, and the other goes on alone", 25, _kill, _NONE, leaves=True),
    Kind("SIGTERM and restart", 50, _term, part="instance"),
    Kind("Rebalance: an instance leaves, and later joins", 40, _term, _NONE, leaves=True),
    Kind("Rebalance: a stranger joins and leaves", 40, _stranger, (0.2, 4), part="kafka", leads=True),
    Kind("Partition added", 30, _partition_added, _NONE, part="kafka", leads=True),
    Kind("Partition added in a lull, with one instance", 10, _partition_added_in_a_lull, (17, 20), leaves=True),
    Kind("Instances frozen, short", 50, _frozen, part="instance"),
    Kind("Instances frozen, long", 30, _frozen, LONG, part="instance"),
    Kind("Instance frozen within a commit", 40, partial(_trapped, number=signal.SIGSTOP), (1, 9), "instance", True),
    Kind("Broker frozen, short", 40, _broker_frozen, part="kafka"),
    Kind("Broker frozen, long", 25, _broker_frozen, LONG, part="kafka"),
    Kind("Broker frozen, longest", 5, _broker_frozen, LONGEST),
    Kind("Broker killed", 25, _broker_killed, part="kafka"),
    Kind("Kafka connections reset", 65, partial(_kafka, how="reset"), part="kafka"),
    Kind("Kafka black-holed", 30, partial(_kafka, how="black hole"), (1, 9), part="kafka"),
    Kind("Kafka connections lost in silence", 10, partial(_kafka, how="lost")),
    Kind("PostgreSQL frozen, short", 40, _store_frozen, part="store"),
    Kind("PostgreSQL frozen, long", 25, _store_frozen, LONG, part="store"),
    Kind("PostgreSQL frozen, longest", 5, _store_frozen, LONGEST),
    Kind("PostgreSQL crashed", 35, _store_crashed, part="store"),
    Kind("PostgreSQL connections reset", 65, partial(_store, how="reset"), part="store"),
    Kind("PostgreSQL black-holed", 30, partial(_store, how="black hole"), (1, 9), part="store"),
    Kind("PostgreSQL connections lost in silence", 10, partial(_store, how="lost")),
    Kind("Failover", 30, _failover, part="store"),
    Kind("Failover that loses commits", 15, _lossy_failover),
    Kind("Failover from a host gone silent", 5, partial(_failover, silent=True)),
    Kind("Two faults at once", 60, _overlap, _NONE),
]


def deal(faults: int, rigs: int, seed: int, only: str = "") -> list[list[int]]:
    """Each rig's faults, as places in `KINDS`. Each kind has its share, and is spread evenly over the rigs."""
    deck = [n for n, kind in enumerate(KINDS) if only.lower() in kind.name.lower() for _ in range(kind.share)]
    draw = random.Random(seed)
    offset = draw.random()
    chosen = [deck[int((n + offset) * len(deck) / faults)] for n in range(faults)]
    return [draw.sample(hand, len(hand)) for hand in (chosen[rig::rigs] for rig in range(rigs))]
