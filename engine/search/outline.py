"""Reading a cluster's core, border and likely onset off the F and alarm functions."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from episcan.engine.result import Cluster, Intensity

CORE = 0.5  # an area in most replicates' clusters
BORDER = 0.1
ONSET_MASS = 0.9  # the share of the alarm function that the onset range holds, with equal tails outside


@dataclass(frozen=True)
class Onset:
    """The likeliest first period of an outbreak, and a range around it. Periods are named by their first day."""

    likely: date
    earliest: date
    latest: date


@dataclass(frozen=True)
class Outline:
    """Areas with their F values, highest first. `onset` is None when no replicate chose the cluster's areas."""

    core: tuple[tuple[str, float], ...]
    border: tuple[tuple[str, float], ...]
    onset: Onset | None


def outline(cluster: Cluster, intensity: Intensity) -> Outline:
    """Core areas have F of 0.5 or more. Border areas have 0.1 or more, or are the rest of the cluster.

    F is each area's highest over the periods. The onset comes from the alarm function, summed over the
    cluster's areas: its mode, and its 5th and 95th percentiles.
    """
    inside = np.isin(intensity.areas, cluster.areas)
    f = intensity.f.max(axis=0)
    ranked = sorted(np.flatnonzero(inside | (f >= BORDER)), key=lambda i: (-f[i], intensity.areas[i]))
    core = tuple((intensity.areas[i], float(f[i])) for i in ranked if f[i] >= CORE)
    border = tuple((intensity.areas[i], float(f[i])) for i in ranked if f[i] < CORE)

    alarm = intensity.alarm[:, inside].sum(axis=1)
    if not alarm.any():
        return Outline(core, border, None)
    tail = (1 - ONSET_MASS) / 2
    low, high = np.searchsorted(np.cumsum(alarm) / alarm.sum(), [tail, 1 - tail])
    mode = int(alarm.argmax())
    days = intensity.periods
    return Outline(core, border, Onset(days[mode], days[min(low, mode)], days[max(high, mode)]))
