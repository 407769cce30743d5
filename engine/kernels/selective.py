"""Circles that keep only selected areas, and the Pareto set of their LLR and occupation."""

import math
from typing import NamedTuple

import numpy as np

from episcan.engine.arrays import Bools, Floats, Ints
from episcan.engine.kernels.ceiling import may_reach
from episcan.engine.kernels.jit import leaf
from episcan.engine.kernels.likelihood import counted, llr
from episcan.engine.kernels.records import CASES, EXPECTED, PEOPLE, TIE, Limits

LLR, OCCUPATION, WINDOW, SELECTED, CENTRE, PLACE = range(6)
"""Columns of a front. A zone is the areas among the `SELECTED` best, up to `PLACE` in the centre's list."""


class Circles(NamedTuple):
    """Neighbour lists of whole maps.

    Attributes:
        length: `[centre]`: how many of `members[centre]` are within the radius.
        joined: As in `Chains`.
        enclosing: `[centre, area]`: the population of the smallest circle around the centre that holds the area.
    """

    members: Ints
    length: Ints
    joined: Bools
    people: Floats
    enclosing: Floats


@leaf
def own_llr(cells: Floats, total: float, everyone: float, out: Floats) -> None:
    """Each area's LLR alone. Those with no excess come below 0, by the size of their deficit."""
    for area in range(len(out)):
        cases, expected = cells[area, CASES], cells[area, EXPECTED]
        if cases < expected:
            out[area] = -((expected - cases) ** 2) / expected
        else:
            out[area] = llr(cases, expected, total, cells[area, PEOPLE], everyone)


@leaf
def sift(
    circles: Circles,
    limits: Limits,
    cells: Floats,
    total: float,
    everyone: float,
    window: int,
    place_of: Ints,
    selected: int,
    front: Floats,
    count: int,
    zone: Ints,
    widest: Floats,
) -> int:
    """Add the zones of one selective set to `front[:count]`, which runs by falling LLR. -1 when it has no room.

    An area is selected when its `place_of` is under `selected`. `zone[2, area]` and `widest[area]` are scratch: a
    member's circle holds `widest` people to reach the first `zone[1]` members, and grows only while it could matter.
    """
    for centre in range(len(place_of)):
        if place_of[centre] >= selected:
            continue
        row, size, judged = circles.members[centre], 0, 0
        cases = expected = controls = weight = people = 0.0
        for place in range(circles.length[centre]):
            area = np.uint64(row[place])
            if place_of[area] < selected:
                weight += limits.weight[area]
                if weight > limits.most_weight or size == limits.most_areas:
                    break
                cases, expected = cases + cells[area, CASES], expected + cells[area, EXPECTED]
                controls, people = controls + cells[area, PEOPLE], people + circles.people[area]
                zone[0, size], zone[1, size], widest[size] = area, 0, 0.0
                size += 1
            if size == judged or (place + 1 < len(row) and circles.joined[np.uint64(row[place + 1])]):
                continue
            judged = size
            needed = front[count - 1, LLR] if count and front[count - 1, OCCUPATION] == 1 else 0.0
            enough = counted(cases, controls, everyone) >= limits.least_cases
            if not enough or not may_reach(cases, expected, total, everyone, needed):
                continue
            value = llr(cases, expected, total, controls, everyone)
            if value <= needed + TIE:
                continue
            spot, high = 0, count  # the points before `spot` have an LLR as high, and the last of them is the rival
            while spot < high:
                middle = (spot + high) // 2
                spot, high = (middle + 1, high) if front[middle, LLR] >= value - TIE else (spot, middle)
            rival = front[spot - 1, OCCUPATION] if spot else 0.0
            smallest = people / rival
            for member in range(size):
                if widest[member] < smallest:
                    reach, done, wide = circles.enclosing[zone[0, member]], zone[1, member], widest[member]
                    while done < size and wide < smallest:
                        wide = max(wide, reach[zone[0, done]])
                        done += 1
                    zone[1, member], widest[member], smallest = done, wide, min(smallest, wide)
            occupation = math.floor(people / smallest * 1e10 + 0.5) / 1e10
            if occupation <= rival:
                continue
            spot -= spot > 0 and front[spot - 1, LLR] <= value + TIE
            beaten = spot
            while beaten < count and front[beaten, OCCUPATION] <= occupation:
                beaten += 1
            if count == len(front):
                return -1
            shift = spot + 1 - beaten
            for moved in range(count - beaten):
                source = count - 1 - moved if shift > 0 else beaten + moved
                for column in range(front.shape[1]):
                    front[source + shift, column] = front[source, column]
            count += shift
            front[spot, LLR], front[spot, OCCUPATION], front[spot, WINDOW] = value, occupation, window
            front[spot, SELECTED], front[spot, CENTRE], front[spot, PLACE] = selected, centre, place
    return count
