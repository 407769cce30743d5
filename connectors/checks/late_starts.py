"""A running total that first appears after the others, with its area's whole past on one date.

Left there, that past is a cluster. Dropped, it leaves the area with no usual level, so that its next cases are one.
So it is shared among the dates up to it as the other areas' cases are, which favours no date.
"""

from dataclasses import replace
from datetime import date

import numpy as np

from episcan.connectors.checks.entries import Entries
from episcan.engine.arrays import Floats, Ints
from episcan.engine.errors import first_few, plural

_FEW = 5  # cases; a first total under this is no past worth the name
_USUAL = 0.8  # the share of late series that start small, where rows begin with an area's first case
_OLDER = 2  # times what the series' own pace would have brought, from which a total reaches back before the file


def without_late_starts(entries: Entries, heads: Ints, pace: Floats) -> Entries:
    """Counts, of which the rows `heads` are late first totals. `pace` is the usual count of each one's series.

    It is NaN for a series with one total only.
    """
    total = entries.count[heads]
    large = total >= np.fmax(_FEW, 1.5 * pace + np.sqrt(pace))
    if len(heads) >= _FEW and (~large).mean() >= _USUAL:
        large &= total >= 10 * np.fmax(pace, _FEW)
    if not large.any():
        return entries
    heads, pace = heads[large], pace[large]
    count = entries.count.copy()
    count[heads] = 0
    shares = _shared(entries, heads, pace, count)
    _tell(entries, heads, shares[2].sum())
    rows, days, cases = shares
    grown = replace(entries, count=count).take(np.concatenate([np.arange(len(entries)), rows]))
    return replace(grown, day=np.concatenate([entries.day, days]), count=np.concatenate([count, cases]))


def _shared(entries: Entries, heads: Ints, pace: Floats, others: Floats) -> tuple[Ints, Ints, Floats]:
    """The rows to copy, with the day and the cases of each copy."""
    days = np.flatnonzero(np.bincount(entries.day)).astype(entries.day.dtype)
    shape = np.maximum(np.bincount(entries.date, others * ~entries.off_map), 0)
    typical = np.bincount(entries.area, others * (entries.date > 0)) / (len(days) - 1)
    pace = np.nan_to_num(pace, nan=float(np.median(typical[typical > 0])) if (typical > 0).any() else 0.0)
    rows, when, cases = [heads[:0]], [days[:0]], [np.zeros(0)]
    if any(role in entries.table for role in ("id", "controls", "expected")):  # a copy would repeat those
        heads, pace = heads[:0], pace[:0]
    for head, own in zip(heads.tolist(), pace.tolist(), strict=True):
        last, total = int(entries.date[head]), entries.count[head]
        weights = shape[: last + 1] if shape[1 : last + 1].any() else np.ones(last + 1)
        plausible = own * weights.sum() / weights[1:].mean()
        past = np.cumsum(weights) / weights.sum() * (total if total <= _OLDER * plausible else plausible)
        steps = np.diff(np.minimum(np.rint(past), total), prepend=0)
        held = np.flatnonzero(steps)
        rows.append(np.full(len(held), head))
        when.append(days[held])
        cases.append(steps[held])
    return np.concatenate(rows), np.concatenate(when), np.concatenate(cases)


def _tell(entries: Entries, heads: Ints, shared: float) -> None:
    rows = heads[np.argsort(-entries.count[heads], kind="stable")].tolist()
    items = [
        f'area "{entries.area_text(row)}" with {entries.count[row]:,.10g} on {date.fromordinal(int(entries.day[row]))}'
        for row in rows
    ]
    done = []
    if shared:
        done.append(f"{plural(shared, 'case')} of unknown date went to the dates up to then, as the other areas' did")
    if older := entries.count[heads].sum() - shared:
        done.append(f"left out {plural(older, 'case')} that may be older than the file")
    entries.table.warn(
        f"{entries.table.where(rows[0])}: a running total starts late: {first_few(items, 5)}; {'; '.join(done)}. "
        "If they are all new on that date, give --keep late-starts"
    )
