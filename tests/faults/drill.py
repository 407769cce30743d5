"""The town's service with all that surrounds it, and the promises that must hold after any fault."""

import csv
import json
import uuid
from contextlib import ExitStack, closing
from itertools import count

import sqlalchemy as sa

from episcan.config.connections import Store
from episcan.connectors.store.database import Database
from tests import town
from tests.forked import ForkedDaemon, Process
from tests.naive import ledger
from tests.recipients import Hook
from tests.servers import PATIENCE, Topics, until, untimed


class Instance(ForkedDaemon):
    """A service that may start with a `trap`."""

    def launch(self, trap=None):
        self.log_file.touch()
        self._trapped = len(self._traps())
        return super().launch(trap)

    def _traps(self):
        return [json.loads(line)["trapped"] for line in self.log.splitlines() if '"trapped"' in line]

    def trapped(self):
        """The name of the step at which its trap closed, once it has."""
        return until(lambda: self._traps()[self._trapped :], lambda: f"the trap; the log ends:\n{self.log[-3000:]}")[0]

    def logs(self, text):
        self.until(lambda: text in self.log)


class Drill(ExitStack):
    """`sent` is every usable report that the service was given, and `bad` every other message.

    `scan` adds to the settings of the analysis, and of the scan that checks it.
    """

    def __init__(self, folder, store_url, broker, partitions=3, **scan):
        super().__init__()
        self._scan = scan
        self.folder, self.topics, self.hook = folder, Topics(broker, partitions), self.enter_context(Hook())
        self.sent, self.bad, self.instances, self._runs = [], [], [], count()
        self.tables = town.tables(
            folder,
            stream={"bulk_reports": 50},
            analysis={"threads": 1} | scan,
            store={"url": store_url, "lease_seconds": 2},
            kafka=self.topics.settings,
            **{"notifiers.hook": self.hook.settings},
        )

    def instance(self, name="a"):
        """A service that is not yet started."""
        self.instances.append(found := Instance(self.folder, self.tables, name=name))
        self.callback(found.kill)
        return found

    def start(self, name="a", **options):
        return self.instance(name).start(**options)

    def regroup(self, *instances):
        """Spare the next start the wait for a dead member's session to end. The group holds nothing that matters."""
        kafka = self.topics.settings | {"group_id": uuid.uuid4().hex}
        for each in instances:
            each.configure(each.tables | {"kafka": kafka})

    def send(self, reports, bad=(), **options):
        self.topics.produce([*bad, *reports], **options)
        self.sent += reports
        self.bad += bad

    def command(self, *arguments, code=0):
        """Run `episcan`, and give its stdout, or its stderr when it must fail."""
        output, errors = (self.folder / f"command-{next(self._runs)}.txt" for _ in range(2))
        assert Process(arguments, output, errors).wait(PATIENCE) == code, errors.read_text()
        assert "Traceback" not in errors.read_text()
        return (errors if code else output).read_text()

    def query(self, text):
        with closing(Database(Store(url=self.tables["store"]["url"]))) as database, database.reading() as connection:
            return [tuple(row) for row in connection.execute(sa.text(text))]

    def counted(self, instance):
        """Wait until all that was sent is stored, and check that nothing more is."""

        def totals():
            found = instance.http.get("/api/v1/streams/fever")
            return found.is_success and found.json()["accepted"] >= len(self.sent) and found.json()

        stream = instance.until(totals)
        assert (stream["accepted"], stream["total_cases"]) == (len(self.sent), sum(ledger.sums(self.sent).values()))

    def settled(self, instance):
        self.counted(instance)
        return instance.settled("fever")

    def scan(self):
        """What `episcan scan` finds in all that was sent for the days of the history."""
        sums = ledger.sums(self.sent)
        first = sorted({day for _, day in sums})[-town.DAYS :][0]
        with (self.folder / "counts.csv").open("w", newline="") as file:
            rows = [(*cell, cases) for cell, cases in sums.items() if cell[1] >= first]
            csv.writer(file).writerows([("area", "date", "count"), *rows])
        files = ("--areas", self.folder / "areas.csv", "--counts", self.folder / "counts.csv")
        keys = town.SCAN | {"history": town.DAYS, "threads": 1} | self._scan
        flags = (f"--{key.replace('_', '-')}={value}" for key, value in keys.items())
        return json.loads(self.command("scan", *files, *flags, "--json"))

    def verify(self, instance, signals=1):
        """Each report is counted once, the result is that of a scan, and each alert has come under one id.

        Gives the alerts.
        """
        assert untimed(self.settled(instance)) == untimed(self.scan())
        stored = set(self.query("SELECT area, sum(cases) FROM cells WHERE stream = 'fever' GROUP BY area"))
        assert stored == set(ledger.sums(self.sent, by=lambda each: each["area"]).items())

        instance.until(lambda: len(self.query("SELECT id FROM rejected")) >= len(self.bad))
        instance.until(lambda: not any(each["waiting"] for each in instance.get("recipients")))
        origins = [origin for (origin,) in self.query("SELECT origin FROM rejected")]
        assert len(origins) == len(self.bad)
        assert {each["origin"] for each in self.topics.read(self.topics.rejected)} == set(origins)

        raised = [instance.get(f"signals/{each['id']}")["alerts"] for each in instance.get("signals", limit=1000)]
        assert len(raised) == signals
        for recipient in (self.hook.taken(), self.topics.read(self.topics.alerts)):
            assert {each["signal"] for each in recipient} == {alerts[0]["signal"] for alerts in raised}
            for alerts in raised:
                assert [each["event"] for each in alerts].count("opened") == 1
                assert [each["sequence"] for each in alerts] == list(range(1, len(alerts) + 1))
                assert _first_arrivals(recipient, alerts[0]["signal"]) == list(map(_news, alerts))
        self.counted(instance)
        for each in self.instances:
            assert "Traceback" not in each.log, each.log
        return [each for alerts in raised for each in alerts]


def _first_arrivals(received, signal):
    """A store that went back in time raises an alert again, with the same news under the same id."""
    first = {}
    for alert in received:
        if alert["signal"] == signal:
            assert first.setdefault(alert["id"], _news(alert)) == _news(alert)
    return list(first.values())


def _news(alert):
    return {key: value for key, value in alert.items() if key != "created"}
