"""Reports that are dated far before the rest."""

import time
from datetime import date, timedelta

import pytest

from episcan.connectors.store.strays import far_back, known_span
from episcan.daemon.analysis.scheduler import prune
from episcan.daemon.queries.counts import stored_counts
from episcan.daemon.signals.quality import quality_warnings
from tests import town

FIRST = town.START.toordinal()
MONTH = dict.fromkeys(range(-29, 1), 16)
SCATTERED = list(range(-26_000, -18_000, 1100))


@pytest.mark.parametrize(
    ("early", "later", "strays"),
    [
        ({-25_000: 1}, MONTH, [-25_000]),
        ({-25_000: 1}, {0: 1}, [-25_000]),
        ({-365: 1}, dict.fromkeys(range(-200, 1), 3), [-365]),
        ({-25_000: 1, -9000: 2, -3650: 1, -370: 1}, MONTH, [-25_000, -9000, -3650, -370]),
        ({-380: 1, -377: 1, -371: 1}, MONTH, [-380, -377, -371]),
        ({-365: 16}, MONTH, [-365]),
        ({-25_000: 1}, {-900: 1, -640: 1, -400: 1, -1: 3, 0: 4}, [-25_000]),
        (dict.fromkeys(SCATTERED, 1), dict.fromkeys(MONTH, 1), SCATTERED),
        (dict.fromkeys(range(-12_000, -1000, 1100), 1), dict.fromkeys(MONTH, 1), list(range(-12_000, -1000, 1100))),
        (dict.fromkeys(range(-9000, -8960), 16) | {-400: 1}, MONTH, [*range(-9000, -8960), -400]),
        (dict.fromkeys(range(-9000, -8960), 16), {0: 1}, []),  # here it is the last that is odd
        ({-200: 1}, MONTH, []),  # an outbreak's first case
        (dict.fromkeys(range(-2000, -1970), 16), MONTH, []),  # an earlier season
        ({-1500: 1, -1100: 1, -600: 1}, {-1: 3, 0: 4}, []),  # a rare disease
        ({-700: 1}, {-330: 1, -150: 1, 0: 1}, []),
    ],
)
def test_which_are_strays(early, later, strays):
    assert far_back(early | later, 0, None, 365.25) == strays


def span(desk):
    return desk.read(known_span, "fever", desk.setup.streams["fever"].settings, time.time())


def test_a_stray_is_stored_and_told_but_neither_scanned_nor_pruned_into_the_history(desk):
    desk.post([*town.baseline(range(5)), town.report("00", 0) | {"date": "17 March 1955"}])
    prune(desk.database, desk.setup, time.time())
    assert span(desk) == (FIRST, FIRST + 4)
    assert desk.cases()["00", "1955-03-17"] == 1
    assert stored_counts(desk.setup, "fever", None, None)[1].cases.sum() == desk.state.total_cases - 1
    [warning] = desk.read(quality_warnings, desk.setup.streams["fever"], desk.state, time.time())
    assert (warning.kind, "1955-03-17" in warning.text) == ("stray_dates", True)

    desk.tables["streams.fever"]["start"] = "1955-01-01"
    desk.reload()
    assert span(desk)[0] == date(1955, 3, 17).toordinal()


def test_on_the_wall_clock_a_stray_alone_is_no_history(desk):
    desk.tables["streams.fever"]["clock"] = "wall"
    desk.reload()
    desk.post([town.report("00", 0) | {"date": "1955-03-17"}])
    assert span(desk) is None


def test_a_report_that_came_in_its_own_time_is_no_stray(desk):
    early = town.START - timedelta(500)
    desk.post([town.report("00", -500), *town.baseline(range(5))])
    assert span(desk)[0] == FIRST
    arrival = (early - date(1970, 1, 1)).days * 86_400
    desk.write(lambda connection: connection.exec_driver_sql(f"UPDATE sources SET received = {arrival}"))
    assert span(desk)[0] == early.toordinal()
