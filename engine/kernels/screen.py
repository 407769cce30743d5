"""The strongest cylinder of up to 128 data sets at once, over chains of nested zones.

For one window, each area's excess of cases is rounded up to 16-bit fixed point, one lane a data set. Walking a chain
then costs one vector load, add and compare a zone. The few cylinders that reach their lane's limit (see `limits`) are
scored exactly, from the batch. Every rounding is toward scoring a cylinder, so screening changes no result.
"""

import numpy as np

from episcan.engine.arrays import Ints
from episcan.engine.kernels import lanes
from episcan.engine.kernels.jit import inner, inner_inlined, leaf
from episcan.engine.kernels.lanes import HIGHEST, LOWEST, MASK_BITS, bits_float, float_bits
from episcan.engine.kernels.likelihood import beats, llr
from episcan.engine.kernels.limits import ROW_SHIFT
from episcan.engine.kernels.records import Arrays, Chains
from episcan.engine.kernels.screen_tables import RUN_ROWS, Work, prepare, raise_limits


@inner_inlined
def _row(reference: float, work: Work) -> np.uint64:
    return np.uint64(max((float_bits(reference) >> ROW_SHIFT) - work.first_row, 0))


@inner_inlined
def _limit(table: Ints, work: Work, row: np.uint64, shortfall: Ints, varied: bool) -> Ints:
    """A lane's E may be under `low × R` by a fraction. r* is concave and not negative at 0, so it falls by no more."""
    limit = lanes.load(table, row)
    if varied:
        return lanes.larger(lanes.shrink(limit, shortfall, work.steps[row, 0], work.steps[row, 1]), lanes.filled(1))
    return limit


@inner_inlined
def _area(members: Ints, place: int) -> np.uint64:
    """Unsigned, so that numba adds no test for a negative index."""
    return np.uint64(np.uint32(members[np.uint64(place)]))


@inner_inlined
def _walk(members: Ints, work: Work, varied: bool) -> int:
    """Note where along a chain some lane's excess reaches its limit. Gives the number of such places.

    A sum that stops at LOWEST is too high from then on, which is safe. One that stops at HIGHEST may be too low,
    so its lane is noted for the rest of the chain. It cannot get there unseen, as no limit is above HIGHEST.
    """
    excess, shortfall = lanes.filled(0), lanes.filled(0)
    count = end = lost_first = lost_rest = 0
    ahead = work.reference[_area(members, 0)]  # the reference of the zone that ends at place `end`
    while end < len(members):
        # A run is the zones within RUN_ROWS rows. Try to clear it at once: its highest excess against its least limit.
        start, start_excess, start_shortfall, reference, row = end, excess, shortfall, ahead, _row(ahead, work)
        top = bits_float((work.first_row + int(np.int64(row)) + RUN_ROWS) << ROW_SHIFT)
        peak, peak_shortfall, area = lanes.filled(LOWEST), lanes.filled(LOWEST), _area(members, end)
        while True:
            excess = lanes.add(excess, lanes.load(work.excess, area))
            peak = lanes.larger(peak, excess)
            if varied:
                shortfall = lanes.add(shortfall, lanes.load(work.shortfall, area))
                peak_shortfall = lanes.larger(peak_shortfall, shortfall)
            end += 1
            if end == len(members):
                break
            area = _area(members, end)
            ahead += work.reference[area]
            if ahead >= top:
                break
        first, rest = lanes.at_least(peak, _limit(work.run_limits, work, row, peak_shortfall, varied))
        if not first | rest | lost_first | lost_rest:
            continue

        excess, shortfall = start_excess, start_shortfall
        for place in range(start, end):
            area = _area(members, place)
            excess = lanes.add(excess, lanes.load(work.excess, area))
            if varied:
                shortfall = lanes.add(shortfall, lanes.load(work.shortfall, area))
            if place > start:
                reference += work.reference[area]
            first, rest = lanes.at_least(excess, _limit(work.limits, work, _row(reference, work), shortfall, varied))
            if first | rest | lost_first | lost_rest:
                full_first, full_rest = lanes.at_least(excess, lanes.filled(HIGHEST))
                lost_first, lost_rest = lost_first | full_first, lost_rest | full_rest
                hit = work.hits[count]
                hit[0], hit[1], hit[2] = place, first | lost_first, rest | lost_rest
                count += 1
    return count


@inner
def _screen(members: Ints, work: Work, varied: bool) -> int:
    """Two copies of the walk, so that neither tests `varied` in its loop."""
    return _walk(members, work, np.bool_(True)) if varied else _walk(members, work, np.bool_(False))  # type: ignore[arg-type]


@inner
def _score(data: Arrays, chains: Chains, work: Work, chain: int, window: int, count: int) -> None:
    """Score the noted cylinders exactly. Each lane's sums move along the chain only as far as it is needed."""
    begin, end, members = data.begin[window], data.end[window], chains.members[chain]
    sums = work.sums
    for half in range(2):
        started = 0
        for hit in range(count):
            place, mask = work.hits[hit, 0], work.hits[hit, 1 + half]
            if place + 1 < chains.length[chain] and chains.joined[np.uint64(members[place + 1])]:
                continue
            while mask:
                bit = lanes.lowest_bit(mask)
                mask &= mask - 1
                lane = half * MASK_BITS + bit
                if not started >> bit & 1:
                    started |= 1 << bit
                    sums[lane, 0] = sums[lane, 1] = sums[lane, 2] = sums[lane, 3] = sums[lane, 4] = 0.0
                own = min(lane, len(data.expected) - 1)
                cases, expected, people, weighted = int(sums[lane, 1]), sums[lane, 2], sums[lane, 3], sums[lane, 4]
                for step in range(int(sums[lane, 0]), place + 1):
                    area = np.uint64(members[np.uint64(step)])
                    cases += data.cases[lane, begin, area] - data.cases[lane, end, area]
                    expected += data.expected[own, begin, area] - data.expected[own, end, area]
                    if len(data.people):
                        people += data.people[begin, area] - data.people[end, area]
                    if len(data.weighted):
                        weighted += data.weighted[lane, begin, area] - data.weighted[lane, end, area]
                sums[lane, 0], sums[lane, 1], sums[lane, 2], sums[lane, 3] = place + 1, cases, expected, people
                sums[lane, 4] = weighted
                if cases >= work.least:
                    scored, total = weighted if len(data.weighted) else float(cases), data.totals[lane, window]
                    score = chains.penalty[chain] * llr(scored, expected, total, people, data.everyone)
                    rank = (place * len(data.begin) + window) * len(chains.length) + chain
                    if beats(score, rank, work.score[lane], work.rank[lane]):
                        work.score[lane], work.rank[lane] = score, rank


@leaf
def seed(data: Arrays, chains: Chains, work: Work, ranks: Ints) -> None:
    """Start each lane from the cylinder of that rank, if it is still one of these chains."""
    for lane in range(len(ranks)):
        rest, chain = divmod(ranks[lane], len(chains.length))
        place, window = divmod(rest, len(data.begin))
        if 0 <= place < chains.length[chain]:
            hit = work.hits[0]
            hit[0], hit[1], hit[2] = place, 0, 0
            hit[1 + lane // MASK_BITS] = 1 << lane % MASK_BITS
            _score(data, chains, work, chain, window, np.int64(1))  # type: ignore[arg-type]


@leaf
def scan(data: Arrays, chains: Chains, work: Work, windows: Ints, order: Ints) -> None:
    """Raise each lane's best over these windows, and over the chains in this order."""
    for window in windows:
        varied = prepare(data, work, window)
        for chain in order:
            length = chains.length[chain]
            count = _screen(chains.members[chain, :length], work, varied) if length else 0
            if count:
                _score(data, chains, work, chain, window, count)
                raise_limits(data, work)
