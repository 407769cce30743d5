"""The genetic search's population: weighing a zone, admitting it, and selecting the survivors."""

import math

import numpy as np

from episcan.engine.arrays import Ints
from episcan.engine.kernels.ceiling import may_reach
from episcan.engine.kernels.draws import State, uniform
from episcan.engine.kernels.jit import inner, inner_inlined
from episcan.engine.kernels.lanes import lowest_bit
from episcan.engine.kernels.likelihood import counted, llr
from episcan.engine.kernels.pool import (
    AREAS,
    BANDS,
    COUNT,
    DIRECTIONS,
    FIRST,
    LAYER,
    LINKS,
    LLR,
    MARK,
    MASS,
    REGULARITY,
    SECOND,
    SIZE,
    TRIED,
    WEIGHT,
    WINDOW,
    Pool,
    Terrain,
)
from episcan.engine.kernels.records import CASES, EXPECTED, PEOPLE, TIE, DataSet

_HULL = 2 * math.tan(math.pi / DIRECTIONS)


@inner_inlined
def members(pool: Pool, one: int, out: Ints) -> int:
    """List an individual's areas, and give their number."""
    count = 0
    for word in range(pool.bits.shape[1]):
        bits = pool.bits[one, word]
        while bits:
            out[count] = 64 * word + lowest_bit(bits)
            bits &= bits - 1
            count += 1
    return count


@inner
def _admit(pool: Pool, data: DataSet, terrain: Terrain, window: int, value: float, regularity: float) -> None:
    """Make the zone in hand an individual, over the window that suits it best."""
    one = pool.tally[COUNT]
    pool.tally[COUNT] += 1
    for word in range(len(pool.zone)):
        pool.bits[one, word] = pool.zone[word]
    for kind in range(len(pool.sums)):
        pool.values[one, kind] = pool.sums[kind]
    if len(data.begin) > 1:
        tails, width = pool.tails, data.tails.shape[2]
        tails[:] = 0.0
        for place in range(members(pool, one, pool.listed)):
            for kind in range(PEOPLE + 1):
                row, total = data.tails[pool.listed[place], kind], tails[kind]
                for slot in range(width):
                    total[slot] += row[slot]
        value = 0.0
        for other in range(len(data.begin)):
            begin, end = data.begin[other], data.end[other]
            cases, expected = tails[CASES, begin] - tails[CASES, end], tails[EXPECTED, begin] - tails[EXPECTED, end]
            people = tails[PEOPLE, begin] - tails[PEOPLE, end]
            enough = counted(cases, people, data.everyone) >= terrain.least_cases
            if enough and may_reach(cases, expected, data.totals[other], data.everyone, value):
                found = llr(cases, expected, data.totals[other], people, data.everyone)
                if found > value + TIE:
                    value, window = found, other
                    pool.values[one, CASES], pool.values[one, EXPECTED] = cases, expected
                    pool.values[one, PEOPLE] = people
    pool.values[one, LLR], pool.values[one, REGULARITY] = value, regularity
    pool.values[one, FIRST] = value if terrain.pareto else value * regularity
    pool.values[one, SECOND] = regularity if terrain.pareto else 1.0
    pool.labels[one, MARK], pool.labels[one, WINDOW], pool.labels[one, TRIED] = pool.tally[MARK], window, 0


@inner_inlined
def offer(pool: Pool, data: DataSet, terrain: Terrain, window: int, reach: int) -> None:
    """Admit the zone in hand, unless it breaks a limit, is known, or could not survive the next selection.

    `reach` is the sum of its support over the directions. It is 0 unless regularity is compactness.
    """
    sums = pool.sums
    areas, cases, expected = sums[AREAS], sums[CASES], sums[EXPECTED]
    if len(terrain.support):
        regularity = 4 * math.pi * sums[MASS] / (_HULL * reach) ** 2
    else:
        regularity = sums[LINKS] * areas / (3 * sums[MASS] * (areas - 2)) if areas > 2 else 1.0
    regularity = min(regularity, 1.0)
    needed = pool.bar[int(regularity * BANDS)] if terrain.pareto else pool.bar[BANDS] / regularity
    if not may_reach(cases, expected, data.totals[window], data.everyone, needed):
        return
    mark = pool.tally[MARK]
    spot = np.uint64(mark & (len(pool.seen) - 1))
    if pool.seen[spot] == mark or counted(cases, sums[PEOPLE], data.everyone) < terrain.least_cases:
        return
    if sums[WEIGHT] <= terrain.most_weight and areas <= terrain.most_areas:
        value = llr(cases, expected, data.totals[window], sums[PEOPLE], data.everyone)
        if value > max(needed, TIE):
            pool.seen[spot] = mark
            _admit(pool, data, terrain, window, value, regularity)


@inner_inlined
def _ahead(pool: Pool, one: int, other: int) -> bool:
    """By the first objective, then the second, then the fewest areas. Copies of a zone end up side by side."""
    left, right = pool.values[one], pool.values[other]
    if left[FIRST] != right[FIRST]:
        return bool(left[FIRST] > right[FIRST])
    if left[SECOND] != right[SECOND]:
        return bool(left[SECOND] > right[SECOND])
    if left[AREAS] != right[AREAS]:
        return bool(left[AREAS] < right[AREAS])
    return bool(pool.labels[one, MARK] < pool.labels[other, MARK])


@inner
def _sort(pool: Pool, count: int) -> None:
    """Merge-sort `pool.order`."""
    order, spare = pool.order, pool.spare
    for one in range(count):
        order[one] = one
    run = 1
    while run < count:
        for low in range(0, count - run, 2 * run):
            middle, high = low + run, min(low + 2 * run, count)
            if _ahead(pool, order[middle], order[middle - 1]):
                for place in range(low, middle):
                    spare[place] = order[place]
                left, right = low, middle
                while left < middle:
                    second = right < high and _ahead(pool, order[right], spare[left])
                    order[left + right - middle] = order[right] if second else spare[left]
                    left, right = left + (not second), right + second
        run *= 2


@inner
def select(pool: Pool, state: State) -> State:
    """Keep whole Pareto layers while they fit, and a random part of the next. Survivors come first, in order.

    In the order of `_ahead`, an individual is in the first layer whose highest second objective so far is below its
    own. With one objective, each individual is a layer.
    """
    count, values, labels, order, top, held = (
        pool.tally[COUNT],
        pool.values,
        pool.labels,
        pool.order,
        pool.top,
        pool.spare,
    )
    _sort(pool, count)
    layers = 0
    for place in range(count):
        one = order[place]
        labels[one, LAYER] = count
        if place and labels[one, MARK] == labels[order[place - 1], MARK]:
            continue
        low, high = 0 if layers and top[layers - 1] < values[one, SECOND] else layers, layers
        while low < high:
            middle = (low + high) // 2
            low, high = (low, middle) if top[middle] < values[one, SECOND] else (middle + 1, high)
        if low == layers:
            layers, held[low] = layers + 1, 0
        top[low], labels[one, LAYER] = values[one, SECOND], low
        held[low] += 1

    room, last = pool.size, 0
    while last < layers and held[last] < room:
        room -= held[last]
        last += 1
    left, kept, bar = held[last], 0, pool.bar
    bar[:] = 0.0
    for place in range(count):
        one = order[place]
        keep = labels[one, LAYER] < last
        if labels[one, LAYER] == last < layers:
            # Whatever this individual dominates lies beyond the last layer. It covers the bands wholly below it.
            band = BANDS if values[one, SECOND] == 1 else int(values[one, SECOND] * BANDS) - 1
            if band >= 0:
                bar[band] = max(bar[band], values[one, FIRST])
            chance, state = uniform(state)
            keep = chance * left < room or not kept
            left, room = left - 1, room - keep
        if keep:
            order[kept] = one
            kept += 1
    for band in range(BANDS - 1, -1, -1):
        bar[band] = max(bar[band], bar[band + 1])
    for place in range(kept):
        _copy(pool, order[place], len(values) - kept + place)
    for place in range(kept):
        _copy(pool, len(values) - kept + place, place)
    pool.tally[COUNT] = pool.tally[SIZE] = kept
    return state


@inner_inlined
def _copy(pool: Pool, source: int, target: int) -> None:
    for word in range(pool.bits.shape[1]):
        pool.bits[target, word] = pool.bits[source, word]
    for kind in range(pool.values.shape[1]):
        pool.values[target, kind] = pool.values[source, kind]
    for kind in range(pool.labels.shape[1]):
        pool.labels[target, kind] = pool.labels[source, kind]
