"""The second commit, on a real store with no service."""

import json
import time
from concurrent.futures import CancelledError
from contextlib import closing
from functools import partial

import pytest
import sqlalchemy as sa

from episcan.connectors.store import leases, signals
from episcan.daemon.analysis.scheduler import prune
from episcan.daemon.queries.counts import stored_counts
from episcan.daemon.signals import commit
from episcan.engine import scan
from tests import town
from tests.connectors.store.desk import Desk


@pytest.fixture
def desk(tmp_path):
    with closing(Desk(tmp_path, f"sqlite:///{tmp_path / 'store.db'}")) as found:
        found.post(town.baseline())
        yield found


def settle(desk, reports=()):
    """Take the reports and decide on them. Gives the commit, not yet made."""
    desk.post(reports)
    analysis, (map, counts) = desk.setup.config.analyses["fever"], stored_counts(desk.setup, "fever", None, None)
    stop = counts.periods - analysis.lag
    counts = counts.between(max(stop - analysis.history, 0), stop)
    where = desk.database, desk.setup, "fever"
    conclusion = commit.conclude(*where, counts, scan(map, counts, analysis.scan), lambda _: None)
    [lease] = desk.write(leases.renew, "me", ["analysis:fever"], 600).values()
    return partial(commit.commit, *where, lease, conclusion, version=desk.state.version, state=None, caused=0)


def events(desk):
    return [alert.event for alert in reversed(desk.read(signals.read_alerts))]


def test_pruning_an_old_signal_does_not_give_a_new_one_a_used_id(desk):
    for count in (10, 0, 10, 0):
        settle(desk, town.outbreak(count=count))()
    first = desk.read(signals.read_alerts)[-1].signal
    desk.write(sa.Connection.execute, sa.text("UPDATE signals SET changed_at = 0 WHERE id = :id"), {"id": first})
    prune(desk.database, desk.setup, time.time())
    settle(desk, town.outbreak())()
    assert events(desk) == ["opened", "retracted", "opened"]


@pytest.mark.parametrize("order", [1, -1], ids=["the stalled one first", "the stalled one last"])
def test_a_commit_that_stalled_in_an_outage_and_its_successor_open_one_signal(desk, order):
    stalled, successor = settle(desk, town.outbreak()), settle(desk, town.outbreak(18))
    first, second = (stalled, successor)[::order]
    first()
    with pytest.raises(CancelledError):
        second()
    assert events(desk) == ["opened"]


def test_new_settings_that_hide_its_cases_do_not_retract_a_signal(desk):
    settle(desk, town.outbreak())()
    desk.tables["analyses.fever"]["lag"] = 1
    desk.reload()
    settle(desk)()
    assert events(desk) == ["opened"]

    desk.tables["analyses.fever"]["lag"] = 0
    town.write_map(desk.settings.parent, [f"new {area}" if area in town.CORNER else area for area in town.AREAS])
    desk.reload()
    settle(desk)()
    assert events(desk) == ["opened"]


def test_nor_does_a_history_that_no_longer_reaches_its_start(desk):
    settle(desk, [each for day in (17, 18, 19) for each in town.outbreak(day)])()
    desk.tables["analyses.fever"] |= {"history": 2, "max_window": 1}
    desk.reload()
    settle(desk)()
    assert events(desk) == ["opened"]


def test_a_signal_stored_without_its_origin_takes_it_from_its_first_alert(desk):
    settle(desk, town.outbreak())()
    [signal] = desk.read(commit.open_signals, "fever")
    old = json.loads(signal.to_json())
    del old["origin"], old["parent"]
    old["cluster"]["areas"] = old["peak"]["areas"] = ["far away"]
    desk.write(sa.Connection.execute, sa.text("UPDATE signals SET document = :old"), {"old": json.dumps(old).encode()})
    assert desk.read(commit.open_signals, "fever")[0].origin == signal.cluster.areas
    settle(desk, town.outbreak(18))()
    assert events(desk) == ["opened", "updated"]
