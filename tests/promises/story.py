"""An invented three weeks in the town, told to a service from outside. Each release is recorded from this story.

The surface of earlier releases is checked by telling it again, so add to it, and take nothing away.
"""

import csv
import io
import json
import os
import sqlite3
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from xml.etree import ElementTree

from kafka import KafkaProducer

from episcan.connectors.kafka.local import create_topics
from tests import town
from tests.brokers import new_broker
from tests.recipients import Hook, MailServer
from tests.servers import EPISCAN, Daemon

WRITTEN = datetime(2024, 3, 22, 9, tzinfo=UTC).timestamp()
LATER = WRITTEN + 3600  # past every wait for a retry, and before anything lapses
READ, WRITE = "read-0123456789abcdef", "write-0123456789abcdef"
COUNTS, ALERTS, REJECTED = TOPICS = ("episcan.counts", "episcan.alerts", "episcan.rejected")
DUTY, WARD = "duty@health.example", "ward@health.example"
FAR_CORNER = ["10", "11", "14", "15"]
DOWNLOADS = ("areas.csv", "areas.geojson", "series.csv", "intensity.csv")

_WARDS = "".join(f"{area},Ward {area},{n % 4},{n // 4},1000\n" for n, area in enumerate(town.AREAS))
MAPS = {
    "town.csv": f"area,name,x,y,population\n{_WARDS}",
    "county.csv": f"area,name,x,y,population\n{_WARDS}moor,The Moor,5,5,0\n",
}
_STREAM = {"map": "town", "clock": "data", "settle_pause": 0.1, "bulk_pause": 0.3}
_ANALYSIS = {"history": town.DAYS, "update_interval": 0, "replicates": 199, "intensity_replicates": 100}
TABLES = {
    "maps.town": {"areas": "town.csv"},
    "maps.county": {"areas": "county.csv"},
    "streams.fever": _STREAM | {"strata": ["sex"], "max_strata": 2},
    "streams.cough": _STREAM,
    "streams.rash": _STREAM | {"map": "county", "period": "week"},
    "analyses.fever": _ANALYSIS | {"stream": "fever", "model": "permutation", "max_window": 3},
    "analyses.cough": _ANALYSIS | {"stream": "cough", "detector": "cusum", "max_window": 8},
    "analyses.rash": _ANALYSIS | {"stream": "rash", "max_window": 1},
    "http": {"read_token": READ, "write_token": WRITE, "public_url": "https://episcan.example"},
}


def _fever(reports, **more):
    return [each | {"strata": {"sex": "FM"[int(each["area"]) % 2]}} | more for each in reports]


def _cough(reports, **more):
    return [each | {"stream": "cough"} | more for each in reports]


_EVEN, _ODD = (_fever(town.baseline(range(first, 12, 2)), source="north") for first in (0, 1))
LOG = [_EVEN, [*_ODD, "not JSON"]]  # by partition
KEYED = {"key": "monday", "reports": _fever(town.outbreak(count=25), reported=town.day(20))}
RASH = [
    town.report(area, 0, 2 + n % 3, stream="rash", date=f"2024-W{week}", controls=9, mode="total", source="south")
    for week in (10, 11)
    for n, area in enumerate(town.AREAS)
]
SEQUEL = {
    "fever": _fever(town.outbreak(count=35), revision=2),
    "cough": _cough(town.baseline([town.DAYS]), expected=2.5),
}
UNUSABLE = {
    "too_large": town.report("00", 0, source="x" * 17_000),
    "invalid": town.report("00", 0, cases=2),
    "bad_date": town.report("00", 0, date="soon"),
    "future_date": town.report("00", 0, date="2025-01-01"),
    "unknown_stream": town.report("00", 0, stream="mumps"),
    "unknown_area": town.report("new", 0, strata={"sex": "F"}),
    "no_population": town.report("moor", 7, stream="rash"),
    "too_many_strata": town.report("00", 0, strata={"sex": "X"}),
}


class Stage(ExitStack):
    """A broker and recipients of its own, and the service among them. `partner` and `WARD` can be made to refuse."""

    def __init__(self, folder, command=EPISCAN, maps=MAPS):
        super().__init__()
        self.folder, self.command = folder, command
        for name, text in maps.items():
            (folder / name).write_text(text)

    def __enter__(self):
        with ExitStack() as stack:
            self.broker = stack.enter_context(new_broker(self.folder / "broker")).address
            self.partner, self.pager, self.mail = map(stack.enter_context, (Hook(), Hook(), MailServer()))
            create_topics(self.broker, *TOPICS, partitions=2)
            self.push(stack.pop_all())
        return self

    def produce(self, log):
        """Each partition's messages. Their times are fixed, as a stored position holds checksums of them."""
        with closing(KafkaProducer(bootstrap_servers=self.broker, linger_ms=30_000, batch_size=10**6)) as producer:
            sent = [
                producer.send(COUNTS, _encoded(message), partition=partition, timestamp_ms=int(WRITTEN * 1000))
                for partition, messages in enumerate(log)
                for message in messages
            ]
            producer.flush()
            assert all(future.get().offset >= 0 for future in sent)

    def settings(self, tables):
        return tables | {
            "kafka": {"bootstrap_servers": [self.broker]},
            "notifiers.partner": self.partner.settings | {"timeout": 600},
            "notifiers.pager": {"type": "alertmanager", "url": self.pager.url},
            "notifiers.duty": self.mail.settings | {"to": [DUTY, WARD]},
        }

    @contextmanager
    def service(self, tables, now):
        path = os.pathsep.join(filter(None, [str(Path(__file__).with_name("clock")), os.environ.get("PYTHONPATH")]))
        env = {"PYTHONPATH": path, "EPISCAN_TEST_NOW": str(now)}
        service = Daemon(self.folder, self.settings(tables), token=WRITE, env=env, command=[self.command])
        try:
            yield service.start()
            assert service.stop() == 0, service.log
        finally:
            service.kill()
        assert "Traceback" not in service.log, service.log


def _encoded(message):
    return (message if isinstance(message, str) else json.dumps(message)).encode()


def waiting(service):
    """The depth of the outbox for each recipient that has some."""
    return {each["name"]: each["waiting"] for each in service.get("recipients") if each["waiting"]}


def open_signal(service, analysis):
    [signal] = [each for each in service.get("signals", status="open") if each["analysis"] == analysis]
    return signal


@contextmanager
def told(stage):
    """The service at the story's end. Its signals are resolved, retracted and open, and the last alerts still wait."""

    def send(analysis, reports, **options):
        assert service.post("reports", reports, **options)["rejected"] == []
        service.settled(analysis)

    def act(analysis, action, **body):
        service.post(f"signals/{open_signal(service, analysis)['id']}/{action}", {"by": "duty officer"} | body)

    stage.produce(LOG)
    with stage.service(TABLES, WRITTEN) as service:
        cases = sum(each["count"] for each in _EVEN + _ODD)
        service.until(lambda: service.get("streams/fever")["total_cases"] == cases and service.get("rejected"))
        service.settled("fever")
        send("fever", _fever(town.outbreak(11, 20, ["12", "13"])))
        act("fever", "notes", note="A wedding; nobody has fallen ill since.")
        send("fever", _fever(town.baseline(range(12, 18))))
        send("fever", _fever(town.outbreak(17, 25, FAR_CORNER)))
        send("fever", _fever(town.outbreak(17, 0, FAR_CORNER), revision=1))

        # Steady counts against given expected ones leave no noise, so the detector's digest is alike on any processor.
        extra = [*town.outbreak(18, 3, FAR_CORNER), *town.outbreak(19, 10, FAR_CORNER)]
        send("cough", _cough(town.baseline(), expected=2.5) + _cough(extra))
        act("cough", "silence", hours=48, note="Known, and being followed.")
        send("rash", RASH)
        answer = service.post("reports", list(UNUSABLE.values()))
        assert [each["reason"] for each in answer["rejected"]] == list(UNUSABLE), answer

        service.until(lambda: not waiting(service))
        stage.partner.answer, stage.mail.refused[WARD] = lambda call: 503, "450 4.2.1 try later"
        send("fever", _fever(town.baseline([18, 19])))
        send("fever", KEYED["reports"], headers={"Idempotency-Key": KEYED["key"]})
        act("fever", "acknowledge", note="Ringing the clinics.")
        send("fever", _fever(town.outbreak(count=30), revision=1))
        assert sorted(each["status"] for each in service.get("signals")) == ["open", "open", "resolved", "retracted"]
        service.until(lambda: len(stage.mail.mails(DUTY)) == len(stage.mail.mails(WARD)) + 2)
        service.until(lambda: waiting(service) == {"partner": 2, "duty": 2})
        service.until(lambda: all(each["error"] for each in service.get("recipients") if each["waiting"]))
        yield service


@contextmanager
def reopened(stage, tables):
    """The service an hour later. Every analysis is kept warming up, so that the routes give what was stored."""
    paused = {name: keys | {"lag": 1000} for name, keys in tables.items() if name.startswith("analyses.")}
    with stage.service(tables | paused, LATER) as service:
        service.until(lambda: all(each["status"] == "warming_up" for each in service.get("analyses")))
        yield service


def content(answer):
    """An answer as JSON values: a table's rows, a feed's entries, or JSON itself."""
    kind = answer.headers.get("content-type", "")
    if "csv" in kind:
        return list(csv.DictReader(io.StringIO(answer.content.decode("utf-8-sig"))))
    if "atom" in kind:
        return [
            {each.tag.partition("}")[2] + each.get("scheme", ""): each.text or each.attrib for each in entry}
            for entry in ElementTree.fromstring(answer.content).findall("{*}entry")
        ]
    return answer.json() if "json" in kind else None


def rows(connection, columns):
    """These columns of each table, in a fixed order. `connection` is sqlite3's or psycopg's."""
    found = {}
    for table, names in columns.items():
        listed = ", ".join(f'"{name}"' for name in names)
        found[table] = sorted(connection.execute(f'SELECT {listed} FROM "{table}"').fetchall(), key=repr)
    return found


def columns_of(file):
    """The columns of each table of a SQLite file that holds data."""
    query = "SELECT t.name, c.name FROM sqlite_master t, pragma_table_info(t.name) c WHERE t.type = 'table'"
    found = {}
    with closing(sqlite3.connect(file)) as connection:
        for table, column in connection.execute(query):
            if not table.startswith(("sqlite_", "alembic_")):
                found.setdefault(table, []).append(column)
    return found
