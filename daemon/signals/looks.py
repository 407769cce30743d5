"""Allowing for many looks at a period that is still filling, so that `alert_recurrence` keeps its meaning.

A recurrence interval counts one look a period. Where expected counts follow the period's own total, a zone's LLR rises
and falls as reports come, so each further look is a further chance of a false alarm. Successive looks share most of
their data, and are worth less than one independent look each. How much less follows from how often a random walk
crosses a line, with Siegmund's correction ν for discrete steps.
"""

import math
from datetime import date
from statistics import NormalDist

from msgspec.structs import replace

from episcan.connectors.messages.alerts import Document
from episcan.engine import models
from episcan.engine.data import Counts, Period
from episcan.engine.result import Cluster, Result

_MOST_LOOKS = 1000  # more add almost nothing


class Looks(Document, frozen=True):
    """An analysis's looks in its latest period.

    Attributes:
        end: The last day of that period.
        cases: All cases in the history at the last look.
        filled: What came between the first look and the last, as a share of an average period's cases.
        count_before: With `filled_before`, those of the period before. They stand in for the looks still to come.
    """

    end: date
    cases: int
    count: int
    filled: float = 0.0
    count_before: int = 1
    filled_before: float = 0.0

    def worth(self, cluster: Cluster, period: Period) -> float:
        """How many independent looks a period these are, for a cluster of this length and strength.

        It is 1 for one look, and never more than the looks or the cluster's cases.
        """
        count = min(max(self.count, self.count_before), cluster.observed, _MOST_LOOKS)
        if count < 2 or cluster.p_gumbel is None:  # with no tail, a p-value cannot go lower to meet a higher threshold
            return 1.0
        length = period.number(cluster.end) - period.number(cluster.start) + 1
        step = min(max(self.filled, self.filled_before), 1 - 1 / count) / (count - 1)
        # A look with a share u of the cylinder's data and one with v correlate as √(u/v).
        gaps = (math.log((length - i * step) / (length - (i + 1) * step)) for i in range(count - 1))
        return min(_with_ends(sum(_novelty(cluster.llr * gap) for gap in gaps)), count)


def _novelty(distance: float) -> float:
    """The share of a look's false alarms that the looks before it did not have: `distance × ν(√(2 × distance))`."""
    if distance <= 0:
        return 0.0
    half, normal = math.sqrt(distance / 2), NormalDist()
    return distance * (normal.cdf(half) - 0.5) / half / (half * normal.cdf(half) + normal.pdf(half))


def _with_ends(novelty: float) -> float:
    """E exp(max(√2 B(t) - t)) for Brownian motion up to t = `novelty`: 1 at first, and `novelty + 2` in the end."""
    reach, normal = math.sqrt(novelty / 2), NormalDist()
    return (2 + novelty) * normal.cdf(reach) + 2 * reach * normal.pdf(reach)


def count_look(before: Looks | None, result: Result, counts: Counts) -> Looks | None:
    """The looks with this settled result counted, or None for an analysis that needs no correction.

    Against a population or a baseline, the LLR only rises as a period fills, so its last look holds all the others.
    The same counts again are no new look, and nor is a period that has no case yet.
    """
    if not models.load(result.settings["model"]).follows_periods(result.settings["adjust"]):
        return None
    begun = int(counts.cases[:, -1].any())
    if before is None:
        return Looks(result.end, result.total_cases, begun)
    if before.end != result.end:
        return Looks(result.end, result.total_cases, begun, 0.0, before.count, before.filled)
    if before.cases == result.total_cases:
        return before
    came = abs(result.total_cases - before.cases) * counts.periods / max(result.total_cases, 1)
    filled = before.filled + came if before.count else 0.0
    return replace(before, cases=result.total_cases, count=before.count + begun, filled=filled)
