"""A town whose hospitals' visits a test can spoil."""

from datetime import date, timedelta

import numpy as np

from episcan.engine.data import Counts, Map, Period, Sources
from episcan.engine.feeds import survey

START, DAYS, WINDOW = date(2024, 1, 1), 140, 14  # a Monday
SIDE = 4
MAP = Map([f"A{i:02}" for i in range(SIDE**2)], [divmod(i, SIDE) for i in range(SIDE**2)])
NAMES = ("East", "North", "South", "West")
_PULL = np.exp(-np.linalg.norm(MAP.coordinates[:, None] - [(0, 0), (0, 3), (3, 0), (3, 3)], axis=2) * 1.2)
SHARES = _PULL / _PULL.sum(axis=1, keepdims=True)  # [area, hospital]


def visits(rate=10, seed=0, periods=DAYS):
    """`[period, area, hospital]`, at `rate` cases an area and period. It may be a column, with one for each period."""
    return np.random.default_rng(seed).poisson(np.ones((periods, 1, 1)) * np.reshape(rate, (-1, 1, 1)) * SHARES)


def counted(cube, names=NAMES, stated=None, period=Period.DAY, **more):
    """With no `names`, the counts have no sources. `stated` marks the cells that have a row even with no cases."""
    when, area, source = np.nonzero(cube if stated is None else (cube != 0) | stated)
    sources = None
    if names:  # a hospital with an empty name gives none
        rows = Sources(
            [name or "-" for name in names], source, period.number(START) + when, area, cube[when, area, source]
        )
        sources = rows.take(np.array([*map(bool, names)])[source])
    return Counts(cube.sum(axis=2), START, period, sources=sources, **more)


def surveyed(cube, *args, **more):
    return survey(MAP, counted(cube, *args, **more), max(len(cube) - WINDOW, 0))


def day(position):
    return START + timedelta(position)


def told(feeds):
    """Each fault's kind, source, and first and last day as positions."""
    return [(each.kind, each.source, (each.start - START).days, (each.end - START).days) for each in feeds.faults]


def hold_back(cube, hospital, begin, end, dates=()):
    """An outage, whose cases come evenly under `dates`, or never."""
    owed = cube[begin:end, :, hospital].sum(axis=0)
    cube[begin:end, :, hospital] = 0
    for turn, each in enumerate(dates):
        cube[each, :, hospital] += (owed + turn) // len(dates)
    return cube


def excess(cube, feeds, periods, areas=slice(None)):
    """Observed over expected, for a baseline that is each area's mean before the window, allowing for coverage."""
    cases = cube.sum(axis=2)
    coverage = np.ones(cases.shape) if feeds.coverage is None else feeds.coverage
    expected = coverage * cases[:-WINDOW].sum(axis=0) / coverage[:-WINDOW].sum(axis=0)
    return cases[periods][..., areas].sum() / expected[periods][..., areas].sum()
