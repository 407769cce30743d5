"""The reporting delay: what share of each recent cell should have arrived by now.

Recent periods cannot show long delays yet, so a plain histogram would make reporting look faster than it is. The chance
of each delay is therefore taken among the cases that came within it, from the periods old enough to show it.
Lawless (1994), "Adjustments for reporting delays and the prediction of occurred but not reported events".
"""

from dataclasses import dataclass

import numpy as np

from episcan.engine.arrays import Floats, Ints, ratio

LONGEST_DELAY = 60
"""In periods. A report that comes later is a backlog or a bulk load, and says nothing about the usual delay."""

_LEAST_SHARE = 0.02  # a cell that expects nothing would make its first case an infinitely strong cluster
_PRIOR_CASES = (1.0, 200.0)  # what the map's delay is worth to an area, at least and at most


@dataclass(frozen=True, eq=False)
class Arrivals:
    """Parallel columns: `cases` of `area` that belong to period number `period` arrived in period number `arrived`."""

    period: Ints
    arrived: Ints
    area: Ints
    cases: Ints


@dataclass(frozen=True, eq=False)
class Delay:
    """The delay as it was known in period number `now`.

    Attributes:
        within: `[delay, area]`: the share of an area's cases that arrive at most that many periods after their own.
        progress: How much has come so far of the late reports that are due in period `now`.
    """

    now: int
    within: Floats
    progress: float = 1.0

    def reported(self, first: int, periods: int, *, so_far: bool = False) -> Floats:
        """`Counts.reported` for `periods` periods from number `first` on, as of the end of period `now`.

        Until then those shares are too high, which is safe against a population or a baseline. A model that compares
        the areas within a period needs the shares `so_far`, or the fast areas would stand out every morning.
        """
        age = self.now - (first + np.arange(periods))
        due, before = self._at(age), self._at(age - 1)
        return due - (1 - self.progress) * (due - before) if so_far else due

    def _at(self, age: Ints) -> Floats:
        return self.within[np.clip(age, 0, len(self.within) - 1)]


def learn_delay(arrivals: Arrivals, areas: int, now: int) -> Delay:
    """Each area's delay, shrunk toward the map's, from the reports that arrived before period number `now`.

    That period is left out because it is still filling. So are the periods before the first arrival: their cases were
    loaded as history, and were not late.
    """
    delay = np.maximum(arrivals.arrived - arrivals.period, 0)
    used = (arrivals.period + delay < now) & (delay <= LONGEST_DELAY)
    live = arrivals.period >= arrivals.arrived.min(initial=now)
    if not (used := used & live).any():
        return Delay(now, np.ones((1, areas)))
    delay, area, cases = delay[used], arrivals.area[used], arrivals.cases[used]
    longest = int(delay.max())
    shown = np.minimum(now - 1 - arrivals.period[used], longest)  # the longest delay that a case's period can show

    # A case is at risk of having come at each delay from its own up to the longest shown.
    came, leaves = np.zeros((2, longest + 2, areas))
    np.add.at(came, (delay, area), cases)
    np.add.at(leaves, (shown + 1, area), cases)
    at_risk = np.maximum(np.cumsum(came - leaves, axis=0)[1:-1], 0)
    came = np.clip(came[1:-1], 0, at_risk)  # corrections can take more away than they add

    overall = ratio(came.sum(axis=1), at_risk.sum(axis=1))[:, None]
    prior = _prior_cases(came, at_risk, overall)
    hazard = (came + prior * overall) / (at_risk + prior)
    within = np.cumprod(1 - hazard[::-1], axis=0, dtype=np.float64)[::-1]
    within = np.maximum(np.vstack([within, np.ones(areas)]), _LEAST_SHARE)

    # The cases already in say how many more of their periods' are due now.
    age = now - arrivals.period
    open_, due_now = live & (age >= 1) & (age <= longest), arrivals.arrived == now
    known = open_ & (arrivals.arrived < now)
    growth = within[age[known], arrivals.area[known]] / within[age[known] - 1, arrivals.area[known]] - 1
    due = float((arrivals.cases[known] * growth).sum())
    return Delay(now, within, float(np.clip(arrivals.cases[open_ & due_now].sum() / due, 0, 1)) if due > 0 else 1.0)


def _prior_cases(came: Floats, at_risk: Floats, overall: Floats) -> Floats:
    """`[delay, 1]`: the weight of a beta prior on the areas' hazards, by moments."""
    pearson = ratio((came - at_risk * overall) ** 2, at_risk * overall * (1 - overall)).sum(axis=1)
    freedom = np.count_nonzero(at_risk, axis=1) - 1
    total = at_risk.sum(axis=1)
    size = total - ratio((at_risk**2).sum(axis=1), total) - freedom
    least, most = _PRIOR_CASES
    correlation = np.clip(ratio(pearson - freedom, size), 1 / (1 + most), 1 / (1 + least))
    weight: Floats = (1 / correlation - 1)[:, None]
    return weight
