"""The tables that the screen reads for one window: rounded excesses, shortfalls and limits."""

import math
from typing import NamedTuple

import numpy as np

from episcan.engine.arrays import Floats, Ints
from episcan.engine.kernels import lanes
from episcan.engine.kernels.jit import inner, inner_inlined, unordered
from episcan.engine.kernels.lanes import HIGHEST, LOWEST, WHOLE, bits_float, float_bits
from episcan.engine.kernels.limits import KNOTS, ROW_SHIFT, Terms, fill_column
from episcan.engine.kernels.records import LANES, Arrays, Chains

RUN_ROWS = 4
"""The rows of limits that one compare clears. More make longer runs, and more of them that must be walked again."""

_MOST_ROWS = 8 * 28
_ALIKE = 1.1  # expected counts this close to a multiple of the reference need no sums of their own
_STALE = 1.03  # how far a column's terms may lag behind the truth, on the safe side, before it is refilled
_RISEN = 1.2  # the same for a lane's best. A refill costs as much as scoring a dozen cylinders
_MOST_RISE = 2.0  # the same in LLR. Around a strong cluster, a fifth would let thousands of near copies through
_PACK = 4  # 16-bit lanes in a 64-bit word
_BEST, _TOTAL, _LOW, _HIGH, _CAP = range(5)


class Work(NamedTuple):
    """One batch's state, kept between calls so that a long scan can be stopped."""

    score: Floats  # [lane]: the best so far
    rank: Ints  # [lane]: which cylinder that is, as `ChainZones.cylinder` numbers them
    excess: Ints  # [area, lane]: scale × (c - E), rounded up
    shortfall: Ints  # [area, lane]: how far E / low lies under the reference, in its own scale, rounded up
    packed: Ints  # [lane // _PACK, area]: either of those, before it is transposed a word at a time
    limits: Ints  # [row, lane]
    run_limits: Ints  # [row, lane]: at most the least of `limits` in this row and the others of its run
    steps: Ints  # [row, 2]: `most` and `step` for `lanes.shrink`
    reference: Floats  # [area]: the lanes' mean expected count in the window
    inverse: Floats  # [area]: 1 / reference, or 0
    row: Floats  # [area]: scratch
    terms: Floats  # [lane, term]: true of the window
    filled: Floats  # [lane, term]: what the lane's column of `limits` assumes
    scale: Floats  # [1]
    first_row: int
    reach: float  # about the largest share of expected cases that a zone holds
    least: int
    longest: int  # the most areas in a zone
    hits: Ints  # [hit, 3]: a place in the chain, and two masks of lanes
    sums: Floats  # [lane, 5]: how far along the chain the lane's sums are; cases, expected, people, weighted cases
    knots: Floats


def start(data: Arrays, chains: Chains, least: int) -> Work:
    """Fresh state for a batch."""
    areas = data.cases.shape[2]
    whole = data.expected[:, 0].mean(axis=0)
    cells = data.expected[0, :-1] - data.expected[0, 1:]
    last_row = (float_bits(float(whole.sum()) * 1.01) >> ROW_SHIFT) + 1
    smallest = float(cells.min(where=cells > 0, initial=whole.sum()))
    first_row = max((float_bits(smallest) >> ROW_SHIFT) - 1, last_row - _MOST_ROWS, 0)
    rows = last_row - first_row + 1
    sample = range(0, len(chains.length), max(1, len(chains.length) // 16))
    largest = max(whole[chains.members[chain, : chains.length[chain]]].sum() for chain in sample)
    limits, run_limits = lanes.table(rows), lanes.table(rows)
    limits[:] = run_limits[:] = HIGHEST  # unused lanes stay at 0, and never reach this
    return Work(
        score=np.zeros(len(data.cases)),
        rank=np.full(len(data.cases), -1),
        excess=lanes.table(areas),
        shortfall=lanes.table(areas if len(data.expected) > 1 else 0),
        packed=np.zeros((math.ceil(len(data.cases) / _PACK), areas), dtype=np.int64),
        limits=limits,
        run_limits=run_limits,
        steps=np.zeros((rows, 2), dtype=np.int64),
        reference=np.zeros(areas),
        inverse=np.zeros(areas),
        row=np.zeros(areas),
        terms=np.zeros((LANES, 5)),
        filled=np.full((LANES, 5), np.nan),
        scale=np.zeros(1),
        first_row=first_row,
        reach=float(largest / whole.sum()) if largest else 1.0,
        least=least,
        longest=int(chains.length.max()),
        hits=np.zeros((chains.members.shape[1] + 1, 3), dtype=np.int64),
        sums=np.zeros((LANES, 5)),
        knots=np.zeros((KNOTS, 3)),
    )


@unordered
def _sum(values: Floats) -> float:
    total = 0.0
    for index in range(len(values)):
        total += values[index]
    return total


@inner_inlined
def _pack(word: int, lane: int, whole: float) -> int:
    """Set a lane's 16 bits. A word's first lane clears the others, so unused lanes stay at 0."""
    shift = 16 * (lane % _PACK)
    bits = np.int64(np.int32(min(max(whole, LOWEST), HIGHEST))) & WHOLE
    return int((word if shift else 0) | bits << shift)


@inner
def _transpose(packed: Ints, table: Ints) -> None:
    """Every processor that numba supports keeps a word's low bits first."""
    words = table.view(np.int64)
    for area in range(len(words)):
        for word in range(len(packed)):
            words[area, word] = packed[word, area]


@inner_inlined
def _far_from_crest(terms: Floats) -> bool:
    """Limits then rise with E, so loose upper bounds on E cost nothing."""
    return bool(terms[_CAP] < terms[_TOTAL] / 4)


@inner
def _refill(data: Arrays, work: Work, lane: int) -> None:
    """Fill a lane's limits, with room in the upper bounds so that the next windows can keep them."""
    terms, filled = work.terms[lane], work.filled[lane]
    room = 1.0 if len(data.expected) == 1 else 4.0 if _far_from_crest(terms) else 1.05
    filled[_BEST], filled[_TOTAL], filled[_LOW] = work.score[lane], terms[_TOTAL], terms[_LOW]
    filled[_HIGH], filled[_CAP] = terms[_HIGH] * room, terms[_CAP] * 1.25
    column = Terms(filled[_BEST], filled[_TOTAL], data.odds[lane], filled[_LOW], filled[_HIGH], filled[_CAP])
    least = 0 if len(data.weighted) else work.least  # enough cases may weigh next to nothing
    fill_column(work.limits, lane, column, work.first_row, work.scale[0], least, work.knots)


@inner_inlined
def _outdated(terms: Floats, filled: Floats) -> bool:
    """Whether a column would be unsafe for these terms, or needlessly loose."""
    return not (
        filled[_TOTAL] <= terms[_TOTAL] <= filled[_TOTAL] * _STALE
        and filled[_LOW] <= terms[_LOW] <= filled[_LOW] * _STALE
        and terms[_HIGH] <= filled[_HIGH]
        and terms[_CAP] <= filled[_CAP]
        and (_far_from_crest(filled) or (filled[_HIGH] <= terms[_HIGH] * 1.25 and filled[_CAP] <= terms[_CAP] * 2))
    )


@inner
def _span_rows(work: Work) -> None:
    """Set `run_limits` from `limits`."""
    last = len(work.limits) - 1
    for row in range(last + 1):
        least = lanes.load(work.limits, row)
        for other in range(row + 1, row + RUN_ROWS):
            least = lanes.smaller(least, lanes.load(work.limits, min(other, last)))
        lanes.store(work.run_limits, row, least)


@inner
def raise_limits(data: Arrays, work: Work) -> None:
    """Refill the columns of lanes whose best has risen."""
    raised = False
    for lane in range(len(work.score)):
        best = work.filled[lane, _BEST]
        if work.score[lane] > min(best * _RISEN, best + _MOST_RISE):
            _refill(data, work, lane)
            raised = True
    if raised:
        _span_rows(work)


@inner
def _compare_with_reference(data: Arrays, work: Work, window: int) -> bool:
    """Set the reference and each lane's terms. True when some lane's E is no near multiple of the reference."""
    begin, end, reference, terms = data.begin[window], data.end[window], work.reference, work.terms
    distinct, inverse, row = len(data.expected), work.inverse, work.row
    reference[:] = 0.0
    for lane in range(distinct):
        since, after = data.expected[lane, begin], data.expected[lane, end]
        for area in range(len(reference)):
            reference[area] += (since[area] - after[area]) * (1 / distinct)
    for area in range(len(reference)):
        inverse[area] = 1 / reference[area] if reference[area] > 0 else 0.0

    varied = False
    for lane in range(len(data.cases)):
        terms[lane, _TOTAL] = data.totals[lane, window]
        if distinct == 1:
            terms[lane, _LOW], terms[lane, _HIGH], terms[lane, _CAP] = (
                1.0,
                1.0,
                terms[0, _CAP] if lane else _sum(reference),
            )
            continue
        since, after = data.expected[lane, begin], data.expected[lane, end]
        endless = float_bits(math.inf)
        low, high = endless, 0  # ratios are compared by their bits, which LLVM vectorises
        for area in range(len(reference)):
            row[area] = since[area] - after[area]
            ratio = float_bits(row[area] * inverse[area])
            low, high = min(low, ratio if inverse[area] > 0 else endless), max(high, ratio)
        terms[lane, _LOW], terms[lane, _HIGH] = bits_float(min(low, high)), bits_float(high)
        terms[lane, _CAP] = _sum(row)
        varied |= terms[lane, _HIGH] > terms[lane, _LOW] * _ALIKE
    return varied


@inner_inlined
def _round_lane(
    cases: Floats | Ints, expected: Floats, begin: int, end: int, scale: float, lane: int, work: Work
) -> int:
    """Pack one lane's excesses. Gives the bits of the largest."""
    cases_since, cases_after, since, after = cases[begin], cases[end], expected[begin], expected[end]
    words, largest = work.packed[lane // _PACK], 0
    for area in range(len(since)):
        excess = np.ceil(((cases_since[area] - cases_after[area]) - (since[area] - after[area])) * scale)
        largest = max(largest, float_bits(excess))
        words[area] = _pack(words[area], lane, excess)
    return largest


@inner
def _round_excess(data: Arrays, work: Work, window: int, scale: float) -> float:
    """Fill `work.excess`. Gives the largest excess, as the table is of no use if that passes HIGHEST."""
    begin, end, largest = data.begin[window], data.end[window], 0
    for lane in range(len(data.cases)):
        expected = data.expected[min(lane, len(data.expected) - 1)]
        if len(data.weighted):
            largest = max(largest, _round_lane(data.weighted[lane], expected, begin, end, scale, lane, work))
        else:
            largest = max(largest, _round_lane(data.cases[lane], expected, begin, end, scale, lane, work))
    _transpose(work.packed, work.excess)
    return bits_float(largest) / scale


@inner
def _round_shortfall(data: Arrays, work: Work, window: int) -> None:
    """Fill `work.shortfall` and `work.steps`, and choose each lane's `low`.

    Any `low` is safe, as the shortfall is measured from it. The lane's map-wide multiple of the reference is best,
    but one near it that the lane's column already has saves a refill.
    """
    begin, end, reference, terms, row = data.begin[window], data.end[window], work.reference, work.terms, work.row
    whole, largest = _sum(reference), 0.0
    for lane in range(len(data.cases)):
        low, kept = max(terms[lane, _CAP] / whole, 1e-9), work.filled[lane, _LOW]
        terms[lane, _LOW] = kept if low / 1.2 <= kept <= low * 1.1 else low
        since, after, inverse = data.expected[lane, begin], data.expected[lane, end], 1 / terms[lane, _LOW]
        for area in range(len(reference)):
            row[area] = max(reference[area] - (since[area] - after[area]) * inverse, 0.0)
        largest = max(largest, _sum(row))
    # Rounding up adds under 1 an area, so at the first scale no chain's sum can pass HIGHEST.
    # Past the second, the largest zones' shortfalls would count several times over in `lanes.shrink`.
    scale = min((HIGHEST - 1 - work.longest) / largest, 3 * HIGHEST / (work.reach * whole))
    for lane in range(len(data.cases)):
        since, after, inverse = data.expected[lane, begin], data.expected[lane, end], 1 / terms[lane, _LOW]
        words = work.packed[lane // _PACK]
        for area in range(len(reference)):
            shortfall = np.ceil((reference[area] - (since[area] - after[area]) * inverse) * scale)
            words[area] = _pack(words[area], lane, shortfall)
    _transpose(work.packed, work.shortfall)
    for index in range(len(work.steps)):
        # `most` is at most the row's reference, in units of shortfall, so the fraction taken off is never too small.
        units = bits_float((work.first_row + index) << ROW_SHIFT) * scale if index else 0.0
        step = max(math.ceil(WHOLE / max(units, 1.0)), 2)
        work.steps[index, 0], work.steps[index, 1] = WHOLE // step, step


@inner
def prepare(data: Arrays, work: Work, window: int) -> bool:
    """Build the window's tables. True when the screen must track each lane's shortfall."""
    varied = _compare_with_reference(data, work, window)
    if varied:
        _round_shortfall(data, work, window)

    # The scale only tunes speed: it should put the largest zone's limit high in the 16-bit range.
    best = 16.0
    for score in work.score:
        best = max(best, score)
    scale = 24000 / (math.sqrt(2 * best * work.reach * _sum(work.reference)) + best / 3)
    scale = work.scale[0] if scale / 2 <= work.scale[0] <= scale else scale / 1.1
    largest = _round_excess(data, work, window, scale)
    if largest * scale >= HIGHEST:
        scale = 0.9 * HIGHEST / largest
        _round_excess(data, work, window, scale)

    rescaled = scale != work.scale[0]
    work.scale[0] = scale
    for lane in range(len(data.cases)):
        if rescaled or _outdated(work.terms[lane], work.filled[lane]):
            _refill(data, work, lane)
    _span_rows(work)
    return varied
