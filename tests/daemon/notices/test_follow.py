"""Timelines of a feed, from the store's counts to the notices that they raise. No service runs."""

from contextlib import closing

import pytest
from pydantic import SecretStr

from episcan.config.connections import Store
from episcan.connectors.store import faults, leases, retention
from episcan.connectors.store.backup import back_up, restore
from episcan.connectors.store.counts import stream_states
from episcan.connectors.store.database import Database
from episcan.connectors.store.leases import LeaseLostError
from episcan.daemon.analysis.cubes import LiveStream
from episcan.daemon.notices.commit import commit
from episcan.daemon.notices.survey import survey
from tests import town
from tests.connectors.store.desk import Desk
from tests.town import hospitals

pytestmark = pytest.mark.slow  # the first survey may have to compile


class Feed(Desk):
    """It looks at the feeds after each batch, and keeps the notices with the day of the batch's last report."""

    def __init__(self, folder, url=None, **stream):
        tables = town.tables(folder, stream)
        super().__init__(folder, url or f"sqlite:///{folder / 'store.db'}", **tables)
        self.live, self.notices = LiveStream(self.setup.streams["fever"]), []
        self.lease = self.write(leases.renew, "desk", ["feeds:fever"], 600)["feeds:fever"]

    def send(self, reports):
        """Gives the event, kind and source of each notice that they raise."""
        assert self.post(reports).rejected == []
        self.read(lambda connection: self.live.refresh(connection, stream_states(connection)["fever"]))
        stream = self.live.setup
        found = survey(stream.map, self.live.everything()[1], 1, stream.settings.quiet_after)
        raised = commit(self.database, self.setup.config, stream, self.lease, found)
        self.notices += raised
        return [(each.event, each.kind, each.source) for each in raised]

    def daily(self, days, reports):
        """What each day raises, for the days that raise anything."""
        return {day: raised for day in days if (raised := self.send(reports(day)))}


@pytest.fixture
def feed(tmp_path):
    with closing(Feed(tmp_path)) as found:
        yield found


def without_south(day):
    return hospitals([day], without=["south"])


@pytest.mark.parametrize("quiet_after", [1, 2, 5])
def test_a_silence_is_told_after_its_complete_periods_and_once_more_on_the_return(tmp_path, quiet_after):
    with closing(Feed(tmp_path, quiet_after=quiet_after)) as feed:
        assert feed.send(hospitals(range(30))) == []
        assert feed.daily(range(30, 40), without_south) == {30 + quiet_after: [("opened", "source_quiet", "south")]}
        assert feed.daily(range(40, 50), lambda day: hospitals([day])) == {40: [("ended", "source_quiet", "south")]}
    opened, ended = feed.notices
    assert (opened.fault, opened.areas, str(opened.start)) == (ended.fault, town.AREAS[8:], town.day(30))
    assert (ended.outcome, str(ended.end)) == ("returned", town.day(39))
    assert ended.summary == 'Source "south" has returned, after a silence from 31 Mar 2024 to 9 Apr 2024.'


def test_a_source_that_reports_last_each_day_is_never_quiet(feed):
    feed.send(hospitals(range(30)))
    for day in range(30, 36):
        assert feed.send(without_south(day)) + feed.send(hospitals([day], without=["north"])) == []


def test_late_reports_that_fill_the_gap_end_it(feed):
    feed.send(hospitals(range(30)))
    assert feed.send(hospitals(range(30, 36), without=["south"])) == [("opened", "source_quiet", "south")]
    assert feed.send(hospitals(range(30, 32), without=["north"])) == []  # the start has moved, and that is all
    assert feed.send(hospitals(range(32, 35), without=["north"])) == [("ended", "source_quiet", "south")]
    assert feed.notices[-1].outcome == "filled"


def test_a_source_that_is_always_late_stops_raising_notices_until_it_is_later_still(feed):
    feed.send(hospitals(range(30)) + hospitals([30, 31], without=["south"]))
    for day in range(32, 46):
        feed.send(without_south(day))
        feed.send(hospitals([day - 2], without=["north"]))
    assert [each.outcome for each in feed.notices] == [None, "filled"] * 2
    assert feed.daily(range(46, 50), without_south) == {47: [("opened", "source_quiet", "south")]}


def test_a_source_that_leaves_for_good_is_not_said_to_have_returned(feed):
    feed.send(hospitals(range(30)))
    assert list(feed.daily(range(30, 100), without_south)) == [32, 58]
    assert [(each.kind, each.outcome) for each in feed.notices] == [("source_quiet", None), ("source_quiet", "lapsed")]
    assert feed.notices[1].summary.startswith('Source "south" has not returned since 31 Mar 2024')


def test_a_source_that_comes_back_after_it_has_lapsed_joins_anew(feed):
    feed.send(hospitals(range(30)))
    feed.daily(range(30, 62), without_south)
    assert feed.daily(range(62, 75), lambda day: hospitals([day])) == {
        63: [("opened", "source_joined", "south")],
        70: [("ended", "source_joined", "south")],
    }
    assert feed.notices[2].summary == 'Source "south" is back, after a silence from 2024-03-31 to 2024-05-01.'
    assert feed.daily(range(75, 80), without_south) == {77: [("opened", "source_quiet", "south")]}


def test_a_trickle_is_neither_a_return_nor_a_filled_gap(feed):
    def trickle(day):
        return [*without_south(day), town.report("15", day, source="south")]

    feed.send(hospitals(range(30)))
    feed.daily(range(30, 100), trickle)
    assert [each.outcome for each in feed.notices] == [None, "lapsed"]


def test_a_silence_that_corrections_show_to_be_the_habit_is_withdrawn(feed):
    def south(days, count):
        return [town.report("15", day, count, source="south", id=f"south {day}") for day in days]

    feed.send(hospitals(range(36), without=["south"]) + south(range(30), 20) + south(range(30, 36), 1))
    feed.send(south(range(30), 1))
    assert [each.outcome for each in feed.notices] == [None, "withdrawn"]


def test_a_second_silence_is_a_second_fault(feed):
    feed.send(hospitals(range(30)))
    raised = feed.daily(
        range(30, 44), lambda day: hospitals([day]) if day in (34, 40, 41, 42, 43) else without_south(day)
    )
    assert list(raised) == [32, 34, 37, 40]
    assert len({each.fault for each in feed.notices}) == 2


def test_a_backlog_is_told_on_its_own_day(feed):
    feed.send(hospitals(range(30)))
    feed.daily(range(30, 34), without_south)
    dumped = [each | {"date": town.day(34)} for each in hospitals(range(30, 34), without=["north"])]
    assert feed.send(hospitals([34]) + dumped) == [
        ("ended", "source_quiet", "south"),
        ("opened", "backlog_dump", "south"),
    ]
    assert feed.daily(range(35, 45), lambda day: hospitals([day])) == {36: [("ended", "backlog_dump", "south")]}


def test_a_newcomer_and_a_doubling_each_raise_one_notice_and_one_more(feed):
    def reports(day):
        new = [town.report(area, day, 2, source="east") for area in town.CORNER]
        return hospitals([day]) + new + (hospitals([day], without=["north"]) if 45 <= day < 55 else [])

    feed.send(hospitals(range(30)))
    raised = feed.daily(range(30, 100), reports)
    assert [each for day in raised.values() for each in day] == [
        ("opened", "source_joined", "east"),
        ("ended", "source_joined", "east"),
        ("opened", "source_doubled", "south"),
        ("ended", "source_doubled", "south"),
    ]


def test_a_newcomers_first_day_is_no_backlog_while_its_second_is_filling(feed):
    new = [town.report(area, 30, 9, source="east") for area in town.CORNER]
    feed.send(hospitals(range(31)) + new)
    assert feed.send([town.report("00", 31, source="east")]) == [("opened", "source_joined", "east")]


def test_a_history_raises_no_notice_of_a_source_that_left_long_ago(feed):
    assert feed.send(hospitals(range(20)) + hospitals(range(20, 55), without=["south"])) == []


def test_a_history_raises_notices_only_for_what_is_still_news(feed):
    gaps = {*range(15, 20), *range(30, 35), *range(50, 55)}
    history = [each for day in range(55) for each in (without_south(day) if day in gaps else hospitals([day]))]
    assert feed.send(history) == [("opened", "source_quiet", "south")]
    assert str(feed.notices[0].start) == town.day(50)


def test_many_sources_that_fail_together_share_a_notice(feed):
    def reports(day, clinics):
        return without_south(day) + [town.report(town.AREAS[n % 16], day, 9, source=f"clinic {n:03d}") for n in clinics]

    feed.send([each for day in range(20) for each in reports(day, range(200))])
    raised = feed.daily(range(20, 28), lambda day: reports(day, range(150, 200)))
    assert list(raised.values()) == [[("opened", "source_quiet", "clinic 000")]]
    assert feed.send(reports(28, range(100, 200))) == []
    assert feed.send(reports(29, range(200))) == [("ended", "source_quiet", "clinic 000")]
    assert len(feed.notices[0].other_sources) == 149
    assert feed.notices[1].summary.startswith(
        'Sources "clinic 000", "clinic 001", "clinic 002" and 147 more have returned'
    )


def test_areas_stand_for_sources_where_none_is_named(feed):
    def reports(day):  # the smaller areas take longer to be missed
        silent = town.AREAS[:6] if 30 <= day < 40 else ()
        return [town.report(area, day, 3 + 2 * (n % 4)) for n, area in enumerate(town.AREAS) if area not in silent]

    feed.send([each for day in range(30) for each in reports(day)])
    assert list(feed.daily(range(30, 40), reports).values()) == [[("opened", "source_quiet", None)]]
    assert feed.daily(range(40, 46), reports) == {40: [("ended", "source_quiet", None)]}
    assert feed.notices[1].areas == town.AREAS[:6]
    assert feed.notices[1].summary.startswith("The feed for Ward 00, Ward 01, Ward 02 and 3 more has returned")


def test_after_a_restore_a_lost_notice_comes_again_under_its_id(tmp_path, store_url):
    later = hospitals(range(30, 34), without=["south"])
    with closing(Feed(tmp_path, f"sqlite:///{tmp_path / 'first.db'}")) as first:
        first.send(hospitals(range(30)))
        back_up(first.database, tmp_path / "before.db")
        first.send(later)
        back_up(first.database, tmp_path / "after.db")
    for name, url, ids in (
        ("before", f"sqlite:///{tmp_path / 'again.db'}", [first.notices[0].id]),
        ("after", store_url, []),
    ):
        with closing(Database(Store(url=SecretStr(url)))) as database:
            restore(database, tmp_path / f"{name}.db")
        with closing(Feed(tmp_path, url)) as feed:
            feed.send(later if name == "before" else without_south(34))
            assert [each.id for each in feed.notices] == ids
            feed.send(hospitals([35]))
            assert [each.event for each in feed.read(faults.read_notices, ["fever"])] == ["ended", "opened"]


def test_an_instance_that_has_lost_the_lease_raises_nothing(feed):
    feed.send(hospitals(range(30)))
    feed.write(leases.release, None)
    with pytest.raises(LeaseLostError):
        feed.send(hospitals(range(30, 34), without=["south"]))
    assert feed.read(faults.read_notices, ["fever"]) == []


def test_an_ended_fault_goes_with_its_counts_and_an_open_one_stays(feed):
    feed.send(hospitals(range(30)))
    feed.daily(range(30, 40), lambda day: hospitals([day]) if day == 34 else without_south(day))
    assert len(feed.notices) == 3
    feed.write(retention.prune_stream, "fever", feed.live.moment.present + 1)
    assert feed.read(faults.read_notices, ["fever"]) == feed.notices[2:]
    assert feed.query("SELECT count(*) FROM feed_notices") == [(1,)]
    assert feed.query("SELECT count(*) FROM source_cells") == [(0,)]
