"""A running total that first appears after the others, with its area's whole past on one date.

Left there, that past is a cluster. Dropped, it leaves the area with no usual level, so that its next cases are one.
So it is shared among the dates up to it as the other areas' cases are, which favours no date.
"""

from dataclasses import replace
from datetime import date

import numpy as np

from episcan.connectors.checks.entries import Entries
from episcan.engine.arrays import Bools, Floats, Ints
from episcan.engine.errors import first_few, plural

_FEW = 5  # cases; a first total under this is no past worth the name
_USUAL = 0.8  # the share of late series that start small, where rows begin with an area's first case
_OLDER = 2  # times what the series' own pace would have brought, from which a total reaches back before the file
_ABOVE = 1.5  # times what other areas have had, beyond chance, from which a total is no ordinary past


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
    count = entries.count.copy()
    count[heads[large]] = 0
    usual = _usual_past(entries, heads, count, large)
    # An outbreak in an area with no earlier case has the same shape, and sharing it out would hide it.
    sparse = (usual < _FEW) | (~large).any()
    new = large & (total > _ABOVE * usual + 2 * np.sqrt(usual)) & (sparse | np.isnan(pace))
    count[heads[new]] = total[new]
    if len(doubted := heads[new & ~sparse]):
        entries.table.warn(
            f"{_listed(entries, doubted)}, which is far above other areas' totals, and was counted on that date. If it "
            "holds earlier cases, add the earlier totals; if not, give --keep late-starts"
        )
    heads, pace = heads[large & ~new], pace[large & ~new]
    if not len(heads):
        return entries
    shares = _shared(entries, heads, pace, count)
    _tell(entries, heads, shares[2].sum())
    rows, days, cases = shares
    grown = replace(entries, count=count).take(np.concatenate([np.arange(len(entries)), rows]))
    return replace(grown, day=np.concatenate([entries.day, days]), count=np.concatenate([count, cases]))


def _usual_past(entries: Entries, heads: Ints, others: Floats, large: Bools) -> Floats:
    """What each head's area would have had by its date: by population, or with none as the area with the most had."""
    people, cases = entries.map.population, np.nan_to_num(others) * ~entries.off_map
    so_far = np.cumsum(np.bincount(entries.date, cases)).clip(0)
    by_area = np.bincount(entries.area, cases)
    share = np.full(len(heads), by_area.max() / max(by_area.sum(), 1))
    if people is not None:
        own = people[np.minimum(entries.area[heads], len(people) - 1)]
        present = np.flatnonzero(np.bincount(entries.area)[: len(people)])
        reporting = people[np.setdiff1d(present, entries.area[heads[large]])].sum()
        share = np.where((own > 0) & ~entries.off_map[heads] & (reporting > 0), own / max(reporting, 1), share)
    return np.asarray(share * so_far[entries.date[heads]])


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


def _listed(entries: Entries, heads: Ints) -> str:
    rows = heads[np.argsort(-entries.count[heads], kind="stable")].tolist()
    items = [
        f'area "{entries.area_text(row)}" with {entries.count[row]:,.10g} on {date.fromordinal(int(entries.day[row]))}'
        for row in rows
    ]
    return f"{entries.table.where(rows[0])}: a running total starts late: {first_few(items, 5)}"


def _tell(entries: Entries, heads: Ints, shared: float) -> None:
    done = []
    if shared:
        done.append(f"{plural(shared, 'case')} of unknown date went to the dates up to then, as the other areas' did")
    if older := entries.count[heads].sum() - shared:
        done.append(f"left out {plural(older, 'case')} that may be older than the file")
    advice = "If they are all new on that date, give --keep late-starts"
    entries.table.warn(f"{_listed(entries, heads)}; {'; '.join(done)}. {advice}")
