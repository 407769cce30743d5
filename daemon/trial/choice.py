"""Which model to write: first by the promise on false alarms, then by the outbreaks found."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from episcan.daemon.trial.score import Score

_MOST_SIGNALS = 1.5  # times those allowed, as a real past holds real outbreaks too
_MOST_IN_ALARM = 0.1  # one signal that never ends would otherwise pass for few
_CLEAR = 2.0  # standard errors; a smaller difference is a near tie
_NEARLY_BLIND = 0.5  # of what the safe model finds: to be quiet by seeing less than this is no merit


@dataclass(frozen=True)
class Choice:
    """A model, and why, as a clause."""

    model: str
    reason: str


def keeps_promise(score: Score) -> bool:
    """Whether it raises about as few alarms as `alert_recurrence` says."""
    return score.signals <= math.ceil(_MOST_SIGNALS * score.allowed) and score.in_alarm <= _MOST_IN_ALARM


def choose(scores: Mapping[str, Score], safe: str | None) -> Choice:
    """The `safe` model, which learns a baseline, unless one that keeps the promise is clearly better.

    `scores` are those of the models that took the data, one or more. `safe` is None if no such model is among them.
    """
    keepers = sorted((name for name in scores if keeps_promise(scores[name])), key=lambda name: -scores[name].found)
    if safe is None:
        if keepers:
            return Choice(keepers[0], "it finds the most of those that keep the false-alarm promise")
        calmest = min(scores, key=lambda name: (scores[name].in_alarm, scores[name].signals))
        return Choice(calmest, "no model keeps the false-alarm promise here, and this one is least often in alarm")

    held = scores[safe]
    for name in keepers:
        if _finds_more(scores[name], held):
            return Choice(name, f"it keeps the false-alarm promise, and finds clearly more than {safe}")
        if safe not in keepers and _calmer(scores[name], held) and scores[name].found >= _NEARLY_BLIND * held.found:
            return Choice(name, f"it keeps the false-alarm promise, which {safe} clearly breaks")
    if not keepers:
        return Choice(safe, "no model keeps the false-alarm promise here, and one that learns a baseline is the safest")
    if safe not in keepers:
        return Choice(safe, "it misses the false-alarm promise, but none that keeps it is clearly better")
    if len(keepers) == 1:
        return Choice(safe, "it alone keeps the false-alarm promise")
    return Choice(safe, "it keeps the false-alarm promise, and no other that does finds clearly more")


def _finds_more(one: Score, other: Score) -> bool:
    """Both met the same outbreaks, so only those that one of them missed tell them apart."""
    pairs = [(ours is not None, theirs is not None) for ours, theirs in zip(one.delays, other.delays, strict=True)]
    return _clearly_over(pairs.count((True, False)), pairs.count((False, True)))


def _calmer(one: Score, other: Score) -> bool:
    """Periods in alarm come in runs, so their share has no simple error. A gap as wide as the limit is clear."""
    return _clearly_over(other.signals, one.signals) or other.in_alarm - one.in_alarm > _MOST_IN_ALARM


def _clearly_over(more: int, fewer: int) -> bool:
    """A sign test: of two counts with one mean, the difference has their sum as its variance."""
    return more - fewer > _CLEAR * math.sqrt(more + fewer)
