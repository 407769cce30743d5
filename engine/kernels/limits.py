"""The least excess of cases that a cylinder needs to reach a lane's best LLR.

Write r = c - E for the excess, and r*(E) for the largest r whose LLR is at most the lane's best.
Three facts make a table of lower bounds on r* cheap and safe:

1. The LLR is convex in r and 0 at r = 0. So one evaluation bounds r*: if LLR(r) ≥ best, then r* ≥ r × best / LLR(r).
2. The LLR is jointly convex in (r, E), as each term O ln(O/E) is. So r* is concave in E: it lies above its chords,
   and over an interval of E it is least at an end.
3. For a given r, each term O ln(O/E) - (O - E) falls as its own expected count grows. So a smaller total, or fewer
   controls per case, can only raise the LLR and lower r*.
"""

import math
from typing import NamedTuple

from episcan.engine.arrays import Floats, Ints
from episcan.engine.kernels.jit import inlined, leaf
from episcan.engine.kernels.lanes import HIGHEST, bits_float
from episcan.engine.kernels.likelihood import llr
from episcan.engine.kernels.records import TIE

ROW_SHIFT = 49
"""A float's bits, shifted by this, keep the exponent and three bits more: eight rows of the table an octave."""
KNOTS = 64

_SAFETY = 1 - 1e-6  # far more than all rounding of floats on the way
_CLOSE_ENOUGH = 0.02


class Terms(NamedTuple):
    """What one lane's column of the table assumes.

    A cylinder in the row for reference expected count R has E between `low × R` and `high × R`, and at most `cap`.
    """

    best: float
    total: float
    odds: float
    low: float
    high: float
    cap: float


@leaf
def least_excess(expected: float, best: float, total: float, odds: float) -> float:
    """A lower bound on r*(E), by facts 1 and 3, and within a few percent of it."""
    most = min(total - expected, odds * expected)  # a cylinder cannot hold more than all cases, or all its people
    if best <= 0 or most <= 0:
        return 0.0
    variance = expected * (1 - expected / total) / (1 + 1 / odds)
    excess, bound = min(math.sqrt(2 * best * variance) + 0.27 * best * variance / expected, most), 0.0
    for _ in range(6):
        gap = best / llr(expected + excess, expected, total, expected * (1 + odds), total * (1 + odds))
        if not 0 < gap < math.inf:
            break
        bound = max(bound, excess * min(gap, 1.0))
        if abs(gap - 1) < _CLOSE_ENOUGH or bound == most:
            break
        excess = min(excess * (gap + math.sqrt(gap)) / 2 if best > expected else excess * math.sqrt(gap), most)
    return bound


@inlined
def _chord(knots: Floats, knot: int, expected: float) -> tuple[float, int]:
    """The chord's value at `expected`, searching upward from `knot`; and the knot that it starts at."""
    while expected > knots[knot + 1, 0]:
        knot += 1
    return knots[knot, 1] + (expected - knots[knot, 0]) * knots[knot, 2], knot


@leaf
def fill_column(table: Ints, lane: int, terms: Terms, first_row: int, scale: float, least: int, knots: Floats) -> None:
    """Set `table[row, lane]` to at most `scale × r` for every cylinder of the row that could win or tie.

    Row 0 also takes every smaller reference. `least` is the fewest cases in a cluster, and `knots` is scratch.
    """
    cap = min(terms.cap, terms.total)
    if not cap > 0:
        table[:, lane] = HIGHEST
        return

    # Knots halve from the total, so that one sits at the curve's crest. Below the last, the chord runs to (0, 0).
    top = terms.total if terms.total < math.inf else cap
    while top >= 2 * cap:
        top /= 2
    smallest = terms.low * bits_float((first_row + 1) << ROW_SHIFT)
    count = 2
    while count < KNOTS and top > smallest * 2.0 ** (count - 2):
        count += 1
    knots[0, 0] = knots[0, 1] = 0.0
    for knot in range(count - 1, 0, -1):
        knots[knot, 0] = top
        knots[knot, 1] = least_excess(top, terms.best - 2 * TIE, terms.total, terms.odds)
        top /= 2
    for knot in range(count - 1):
        knots[knot, 2] = (knots[knot + 1, 1] - knots[knot, 1]) / (knots[knot + 1, 0] - knots[knot, 0])

    lower, lower_knot, upper_knot = 0.0, 0, 0
    for row in range(len(table)):
        most = min(bits_float((first_row + row + 1) << ROW_SHIFT) * terms.high, cap)
        at_lower, lower_knot = _chord(knots, lower_knot, min(lower * terms.low, cap))
        at_upper, upper_knot = _chord(knots, upper_knot, most)
        excess = max(min(at_lower, at_upper), least - most)  # fact 2; and c ≥ least means r ≥ least - E
        table[row, lane] = max(int(min(excess * scale * _SAFETY, HIGHEST)), 1)
        lower = bits_float((first_row + row + 1) << ROW_SHIFT)
