"""A stream's known history, less the few reports whose dates lie so far before it that they are likelier wrong.

The gap after them would be taken as periods with no case, against which any usual count is an outbreak.
"""

from collections.abc import Collection, Mapping
from datetime import UTC, datetime
from itertools import accumulate, pairwise
from statistics import median

import sqlalchemy as sa

from episcan.config.surveillance import Stream
from episcan.connectors.store.counts import reported_span, stream_row
from episcan.connectors.store.tables import cells, sources
from episcan.engine.data import Period

_SAMPLE = 1000  # the earliest cells, by which the rest are judged
_FEW, _FEW_SHARE = 5, 0.03  # cells, or that share of the sample
_BACK_YEARS = 0.98  # before the latest report, as when the year is mistyped
_LEAST_GAP_PERIODS, _LEAST_GAP_YEARS = 6, 1 / 6
_APART = 5  # times the longest gap among the later reports
_RARE_PERIODS, _RARE_YEARS, _RARE_FACTOR = 3, 3, 4  # reports at a pace like that of the gap are a rare disease's
_TIMELY_YEARS = 0.5
_ERA_YEARS, _ERA_PERIODS = 10, 14  # a gap that ends an era, however many its reports, if this many periods follow it


def known_span(connection: sa.Connection, name: str, settings: Stream, now: float) -> tuple[int, int] | None:
    """As `reported_span`, without the strays. `start` settles where the history begins, so with it there are none."""
    return span_and_strays(connection, name, settings, now)[0]


def span_and_strays(
    connection: sa.Connection, name: str, settings: Stream, now: float
) -> tuple[tuple[int, int] | None, list[int]]:
    """`known_span`, and the periods that it leaves out, in order."""
    if (span := reported_span(connection, name)) is None or settings.start:
        return span, []
    wall, period = settings.clock == "wall", settings.period
    latest = max(span[1], _period_at(now, period)) if wall else span[1]
    reaches_back = latest - span[0] >= _BACK_YEARS * period.per_year  # or no report can be a stray
    if not (reaches_back and (strays := stray_periods(connection, name, now if wall else None))):
        return span, []
    later = sa.select(sa.func.min(cells.c.period)).where(_stated(name), cells.c.period > strays[-1])
    row = stream_row(connection, name)
    ends = (connection.scalar(later), row.get("covered_from"), row.get("covered_to"))
    known = [each for each in ends if each is not None and each > strays[-1]]
    return (min(known), span[1]) if known else None, strays


def stray_periods(connection: sa.Connection, name: str, now: float | None) -> list[int]:
    """Those periods, whatever the settings. With `now`, a stream's only reports can be strays."""
    row = stream_row(connection, name)
    if not row or row.get("pruned_before") is not None:
        return []
    earliest = sa.select(cells.c.period).where(_stated(name)).order_by(cells.c.period).limit(_SAMPLE).subquery()
    query = sa.select(earliest.c.period, sa.func.count()).group_by(earliest.c.period).order_by(earliest.c.period)
    sizes: dict[int, int] = {each[0]: each[1] for each in connection.execute(query)}
    if not sizes or ((covered := row.get("covered_from")) is not None and covered < min(sizes)):
        return []  # an export has said that the history begins earlier still
    period, last = Period(row["period"]), (reported_span(connection, name) or (0, 0))[1]
    present = None if now is None else _period_at(now, period)
    if not (found := far_back(sizes, last, present, period.per_year)):
        return []
    # A report that came in its own time shows that the stream was being watched.
    query = sa.select(sources.c.period, sources.c.received).where(sources.c.stream == name, sources.c.period.in_(found))
    timely = [
        number
        for number, received in connection.execute(query)
        if _period_at(received, period) - number <= _TIMELY_YEARS * period.per_year
    ]
    return far_back(sizes, last, present, period.per_year, timely) if timely else found


def far_back(
    sizes: Mapping[int, int], last: int, present: int | None, per_year: float, timely: Collection[int] = ()
) -> list[int]:
    """The strays among the first periods that have reports. `sizes` has their numbers of cells, in order.

    >>> far_back({100: 1, 900: 16, 901: 16}, 901, None, 365.25)
    [100]
    """
    numbers, total = list(sizes), sum(sizes.values())
    if present is not None and total <= _FEW and present > last:
        numbers, last = [*numbers, present], present
    gaps = [later - earlier for earlier, later in pairwise(numbers)]
    least, found = max(_LEAST_GAP_PERIODS, _LEAST_GAP_YEARS * per_year), 0
    bygone = 0  # the cells of earlier eras
    for at, (gap, before) in enumerate(zip(gaps, accumulate(sizes.values()), strict=False)):
        if numbers[at] in timely or last - numbers[at] < _BACK_YEARS * per_year:
            break
        if gap < least:
            continue
        minority = before <= total / 2
        # One period may be a stray though it has many cells, as when a day's file has the wrong year.
        few = before - bygone <= max(_FEW, _FEW_SHARE * total) or (at == 0 and minority)
        scattered = at > 0 and minority and gap >= _RARE_YEARS * per_year and median(gaps[:at]) >= least
        era = gap >= _ERA_YEARS * per_year and (minority or len(gaps) - at >= _ERA_PERIODS)
        paced = at + 1 >= _RARE_PERIODS and gap / _RARE_FACTOR <= median(gaps[:at]) <= gap * _RARE_FACTOR
        rare = paced and gap < _RARE_YEARS * per_year
        if (few or scattered or era) and not rare and gap >= _APART * max(gaps[at + 1 :], default=0):
            found, bygone = at + 1, before if era else bygone
    return numbers[:found]


def _stated(name: str) -> sa.ColumnElement[bool]:
    return (cells.c.stream == name) & (cells.c.reports > 0)


def _period_at(moment: float, period: Period) -> int:
    return period.number(datetime.fromtimestamp(moment, UTC).date())
