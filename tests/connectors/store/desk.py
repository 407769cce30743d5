"""A migrated store with the town's stream, into which a test puts reports as the service would."""

import msgspec
import sqlalchemy as sa

from episcan.connectors.store import tables
from episcan.connectors.store.counts import stream_states
from episcan.connectors.store.database import Database
from episcan.daemon.ingest.commit import Ingest, register
from episcan.daemon.runtime.metrics import Metrics
from episcan.daemon.runtime.setup import load_setup
from tests import town
from tests.servers import toml


class Desk:
    def __init__(self, folder, url, **more):
        self.settings, self.tables = folder / "desk.toml", town.tables(folder, store={"url": url}) | more
        self.settings.write_text(toml(self.tables))
        self.database = Database(load_setup(self.settings).config.store)
        self.database.migrate()
        self.ingest = Ingest(self.database, lambda: self.setup, Metrics())
        self.reload()

    def reload(self):
        self.settings.write_text(toml(self.tables))
        self.setup = load_setup(self.settings)
        register(self.database, self.setup)

    def post(self, reports, key=None):
        return self.ingest.from_http([msgspec.json.encode(each) for each in reports], key)

    def read(self, function, *arguments):
        with self.database.reading() as connection:
            return function(connection, *arguments)

    def write(self, function, *arguments):
        with self.database.writing() as connection:
            return function(connection, *arguments)

    def query(self, text):
        return self.read(lambda connection: [tuple(row) for row in connection.execute(sa.text(text))])

    def cases(self, stream="fever"):
        """The sums that are not zero, by area and the first day of the period."""
        period = self.setup.streams[stream].settings.period
        rows = self.query(f"SELECT area, period, sum(cases) FROM cells WHERE stream = '{stream}' GROUP BY area, period")
        return {(area, period.first_day(number).isoformat()): cases for area, number, cases in rows if cases}

    def forget(self):
        """Empty the counts, for a property test's next example."""
        with self.database.writing() as connection:
            for table in (tables.cells, tables.source_cells, tables.statements, tables.arrivals, tables.sources):
                connection.execute(table.delete())

    @property
    def state(self):
        return self.read(stream_states)["fever"]

    def close(self):
        self.database.close()
