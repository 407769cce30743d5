"""Holding recurrence intervals to the stream's own past.

No model foresees all that real counts do. So the same search runs over earlier windows of the history. If k distinct
clusters of some strength came in N periods, then that is about how often they come, whatever the model says.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from episcan.engine.arrays import Floats, Ints
from episcan.engine.errors import plural
from episcan.engine.result import Cluster

_COMMON = 0.2  # a cluster with a higher chance claims too little to be worth checking, and none yields past this
_LOOKS, _MOST_LOOKS = 256, 1024  # earlier analyses to aim for, and at most
_STRONG, _MOST_CLUSTERS = 0.01, 4  # a cluster with a lower chance may hide another, up to so many in one analysis
_NOTABLE, _AS_MODELLED, _FAR_OVER = 0.05, 1.4, 2.4  # a chance, and how many times too often such clusters may come
_WORTH_TELLING = 2.0  # times by which a recurrence interval has fallen


class Seen(NamedTuple):
    """A cluster of an earlier analysis: its chance in one period by the model, and its areas."""

    chance: float
    areas: Ints


class Look(NamedTuple):
    """An earlier analysis, as `Model.earlier` numbers them, and the clusters found in it so far."""

    ago: int
    found: tuple[Seen, ...] = ()


def look_back(run: Callable[[Sequence[Look]], list[Seen | None]], available: int, window: int) -> "Precedent":
    """Search the earlier analyses, and again those that had a strong cluster: each of theirs could open a signal."""
    # Analyses less than half a window apart see much the same.
    stride = min(math.ceil(available / _LOOKS) or 1, max(window // 2, 1))
    looks = [Look(ago) for ago in range(0, available, stride)[:_MOST_LOOKS]]
    periods, seen = len(looks) * stride, list[tuple[int, Seen]]()
    for _ in range(_MOST_CLUSTERS):
        found = [(look, each) for look, each in zip(looks, run(looks), strict=True) if each]
        seen += [(look.ago, each) for look, each in found if each.chance < _COMMON]
        if not (looks := [Look(look.ago, (*look.found, each)) for look, each in found if each.chance < _STRONG]):
            break
    return Precedent(_distinct(seen, window), periods)


def _distinct(seen: Sequence[tuple[int, Seen]], window: int) -> Floats:
    """The chances of the clusters that share no area with a stronger one within a window of its run, least first."""
    strong = [(ago, set(each.areas.tolist())) for ago, each in seen if each.chance < _STRONG]
    kept: list[tuple[float, range, set[int]]] = []
    for ago, each in sorted(seen, key=lambda pair: pair[1].chance):
        areas = set(each.areas.tolist())
        if all(ago not in reach or areas.isdisjoint(held) for _, reach, held in kept):
            latest, earliest = _run(ago, sorted(other for other, held in strong if areas & held), window)
            kept.append((each.chance, range(latest - window, earliest + window + 1), areas))
    return np.array([chance for chance, *_ in kept])


def _run(ago: int, strong: Sequence[int], window: int) -> tuple[int, int]:
    """The ends of the unbroken run of `strong` analyses around one, so that a long outbreak counts once.

    A run that still goes on is not joined: the longer a cluster stays, the likelier it is that the baseline is wrong.
    """
    latest = earliest = ago
    for other in strong:
        if earliest < other <= earliest + window:
            earliest = other
    for other in reversed(strong):
        if latest > other >= latest - window:
            latest = other
    return (latest, earliest) if latest else (ago, ago)


def claims_much(clusters: Sequence[Cluster]) -> bool:
    """Whether a `Precedent` could change any of them."""
    return any((each.recurrence_interval or 0) * _COMMON > 1 for each in clusters)


@dataclass(frozen=True, eq=False)
class Precedent:
    """The model's `chances` for the distinct clusters of some `periods`, least first."""

    chances: Floats
    periods: int

    @cached_property
    def _rates(self) -> Floats:
        """How often a cluster as strong as each past one comes, at the least: `(√k - z)² / periods` for the k-th.

        Where the model gives about the right number of notable clusters, a few strong ones are likely outbreaks. So z
        is 1, which is two standard errors under the count, and one proves nothing. Where notable clusters are far too
        common, the model is at fault, and z falls to 0.
        """
        over = np.count_nonzero(self.chances < _NOTABLE) / (_NOTABLE * self.periods)
        benefit = np.interp(over, (_AS_MODELLED, _FAR_OVER), (1, 0))
        rates: Floats = np.minimum((np.sqrt(np.arange(len(self.chances)) + 1) - benefit) ** 2 / self.periods, _COMMON)
        return rates

    def chance(self, modelled: float) -> float:
        """The chance in one period of a cluster this strong: the model's, or more where the past shows more.

        Beyond a past cluster the tail is heavy: one with twice its log chance comes a quarter as often.
        """
        shown = self._rates > self.chances
        further = np.maximum(math.log(modelled) / np.log(self.chances[shown]), 1)
        return float((self._rates[shown] / further**2).max(initial=modelled))

    def temper(self, cluster: Cluster, analyses: int) -> Cluster:
        """The cluster, with a `p_value` and `recurrence_interval` that the past supports."""
        if not cluster.recurrence_interval or (modelled := 1 / cluster.recurrence_interval) >= _COMMON:
            return cluster
        if (chance := self.chance(modelled)) <= modelled:
            return cluster
        p = -math.expm1(analyses * math.log1p(-chance)) if analyses > 1 else chance
        return replace(cluster, p_value=p, recurrence_interval=1 / chance)

    def warnings(self, cluster: Cluster, noun: str) -> tuple[str, ...]:
        """Why the strongest cluster's recurrence interval is well under the model's, if it is."""
        modelled = 1 / (cluster.recurrence_interval or 1)
        if modelled >= _COMMON or self.chance(modelled) < _WORTH_TELLING * modelled:
            return ()
        return (
            f"the last {plural(self.periods, noun)} had more strong clusters than the model predicts, "
            "so recurrence intervals are lowered to what that past supports",
        )
