"""A source whose counts rise and stay up, while the others' do not."""

from collections.abc import Iterator

import numpy as np

from episcan.engine.arrays import Bools, Floats
from episcan.engine.feeds._outages import Habits
from episcan.engine.feeds._spell import DOUBLED, Pace, Spell

_DOUBLE = 1.7  # times the usual: a true doubling must pass despite noise
_RAISED = 1.35  # halfway back to the usual, where a doubling has ended
_SURE = 6.0  # standard deviations of the sum; high, since levels drift
_BUSY = 3.0  # usual cases a period, under which chance alone often doubles a count
_MOST = 0.7  # the share of its first periods that must be raised, so that one spike is not enough
_SUSTAINED = 5  # periods, or a habit's if that is shorter
_NEW_LEVEL = 2  # times the memory, after which the rise is the source's level


def doublings(habits: Habits, sound: Bools, pace: Pace) -> Iterator[Spell]:
    """Each is judged by its first periods, so its start does not move. `sound` marks the cells with no other fault."""
    span, periods = min(_SUSTAINED, pace.habit), sound.shape[1]
    sound = sound & (habits.level > 0)
    cases, factor = habits.cases * sound, habits.factor * sound
    starts = periods - span + 1
    seen, usual = _moving(cases, span), _moving(factor, span) * habits.level[:, :starts]
    begins = (seen >= _DOUBLE * usual) & ((seen - usual) ** 2 >= _SURE**2 * usual * habits.dispersion[:, :starts])
    begins &= (cases > _RAISED * habits.level * factor)[:, :starts]
    begins &= usual >= _BUSY * span
    free = np.zeros(len(cases), dtype=np.int64)
    for feed, begin in np.argwhere(begins).tolist():
        if begin < free[feed]:
            continue
        stop = min(begin + _NEW_LEVEL * pace.memory, periods)
        due = habits.level[:, begin, None] * factor[:, begin:stop]
        own = cases[feed, begin:stop]
        others = (cases[:, begin:stop] * (due > 0)).sum(axis=0) - own
        others_due = np.delete(due, feed, axis=0).sum(axis=0)
        if not others_due[:span].any():
            continue
        shared = np.maximum((_moving(others, span) + 1) / (_moving(others_due, span) + 1), 1)
        times = _moving(own, span) / np.maximum(_moving(due[feed], span) * shared, 1)
        raised = own > _RAISED * shared[0] * due[feed]
        if times[0] < _DOUBLE or raised[:span].sum() < _MOST * span:
            continue
        fallen = np.flatnonzero(times < _RAISED)
        length = int(np.flatnonzero(raised[: fallen[0] + span - 1])[-1]) + 1 if len(fallen) else stop - begin
        free[feed] = begin + length + span
        yield Spell(DOUBLED, feed, begin, begin + length, own[:length].sum(), due[feed, :length].sum())


def _moving(values: Floats, span: int) -> Floats:
    """Sums of `span` periods, by their first."""
    starts = values.shape[-1] - span + 1
    return sum((values[..., step : step + starts] for step in range(1, span)), values[..., :starts])
