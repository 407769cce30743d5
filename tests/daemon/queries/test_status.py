"""What a scrape costs the store."""

from contextlib import closing

import sqlalchemy as sa

from episcan.daemon.queries.gauges import StoreGauges
from episcan.daemon.queries.status import View
from tests import town
from tests.connectors.store.desk import Desk


def test_a_scrape_reads_what_streams_share_once_and_nothing_more_for_an_analysis(tmp_path):
    def statements(kind, **keys):
        desk.tables |= {f"{kind}.copy{n}": desk.tables[f"{kind}.fever"] | keys for n in range(10) if keys}
        desk.reload()
        seen = []

        def note(connection, cursor, statement, *_):
            seen.append(statement)

        sa.event.listen(sa.Engine, "before_cursor_execute", note)
        try:
            list(StoreGauges(View(desk.database, lambda: desk.setup)).collect())
        finally:
            sa.event.remove(sa.Engine, "before_cursor_execute", note)
        return len(seen)

    with closing(Desk(tmp_path, f"sqlite:///{tmp_path / 'store.db'}")) as desk:
        desk.post(town.baseline([0]))
        alone = statements("analyses")
        assert statements("analyses", seed=2) == alone > 0
        assert statements("streams", clock="wall") <= alone + 10 * 6
