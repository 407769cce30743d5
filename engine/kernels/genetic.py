"""The genetic search's operators. Each changes the zone in hand one area at a time, and keeps it connected.

Duczmal, Cançado, Takahashi and Bessegato (2007), "A genetic algorithm for irregularly shaped spatial scan statistics".
Between operators, no zone is in hand and `Pool.flags` is clear.
"""

from typing import cast

import numpy as np

from episcan.engine.arrays import Ints
from episcan.engine.kernels.draws import State, branch, uniform
from episcan.engine.kernels.jit import inner, inner_inlined, leaf
from episcan.engine.kernels.pool import (
    AREAS,
    COUNT,
    LAYER,
    LINKS,
    MARK,
    MASS,
    SIZE,
    TRIED,
    WEIGHT,
    WINDOW,
    Pool,
    Terrain,
)
from episcan.engine.kernels.population import members, offer, select
from episcan.engine.kernels.records import CASES, EXPECTED, PEOPLE, DataSet
from episcan.engine.kernels.support import join

MUTATION = 0.1
_PATIENCE = 3  # areas that a greedy start takes without gain, which lets it cross a quiet one
_THOROUGH = 3  # individuals a generation, on average, that have all their mutations tried
_NOWHERE = -(2**31)

# A plain int would get its own compiled copy of each function that it is passed to.
_ZERO, _ONE = cast(list[int], [*np.arange(2)])
_IN_A, _IN_B, _VISITED, _NEXT_A, _NEXT_B, _CORE = cast(list[int], [*2 ** np.arange(6)])  # bits of `Pool.flags`


@inner_inlined
def _below(count: int, state: State) -> tuple[int, State]:
    share, state = uniform(state)
    return int(share * count), state


@inner_inlined
def _flip(pool: Pool, data: DataSet, terrain: Terrain, area: int, window: int) -> None:
    """Add an area to the zone in hand, or take it out."""
    sums, inside, begin, end = pool.sums, pool.inside, np.uint64(data.begin[window]), np.uint64(data.end[window])
    sign = 1 - 2 * inside[area]
    inside[area] += sign
    pool.zone[area >> 6] ^= 1 << (area & 63)
    pool.tally[MARK] ^= terrain.mark[area]
    for kind in range(PEOPLE + 1):
        sums[kind] += sign * (data.tails[area, kind, begin] - data.tails[area, kind, end])
    sums[WEIGHT] += sign * terrain.weight[area]
    sums[AREAS] += sign
    sums[MASS] += sign * terrain.mass[area]
    if not len(terrain.support):
        links = 0.0
        for edge in range(terrain.first[area], terrain.first[area + 1]):
            links += terrain.link[edge] * inside[terrain.neighbour[edge]]
        sums[LINKS] += sign * links


@inner_inlined
def _take(pool: Pool, one: int, listed: Ints) -> int:
    """Put an individual in hand, and list its areas."""
    count = members(pool, one, listed)
    for place in range(count):
        pool.inside[listed[place]] = 1.0
    for word in range(len(pool.zone)):
        pool.zone[word] = pool.bits[one, word]
    for kind in range(len(pool.sums)):
        pool.sums[kind] = pool.values[one, kind]
    pool.tally[MARK] = pool.labels[one, MARK]
    return count


@inner_inlined
def _clear(pool: Pool, listed: Ints, count: int) -> None:
    for place in range(count):
        pool.inside[listed[place]], pool.flags[listed[place]] = 0.0, 0


@inner_inlined
def _spread(pool: Pool, terrain: Terrain, area: int, wanted: int, done: int, queue: Ints, end: int) -> int:
    """Queue the neighbours that have all the flags `wanted` and none of `done`, and give them the lowest of `done`."""
    for edge in range(terrain.first[area], terrain.first[area + 1]):
        other = terrain.neighbour[edge]
        fresh = pool.flags[other] & (wanted | done) == wanted
        pool.flags[other] |= fresh * (done & -done)
        queue[np.uint64(end)] = other
        end += fresh
    return end


@inner_inlined
def _promise(cases: float, expected: float) -> float:
    """Close to a multiple of the LLR, and negative for a deficit."""
    return (cases - expected) * abs(cases - expected) / (cases + 2 * expected + 1e-300)


@inner
def _grow(pool: Pool, data: DataSet, terrain: Terrain, start: int) -> None:
    """From one area and its best window, keep adding the most promising neighbour. Each stage is offered."""
    tails, sums, queue, support = data.tails, pool.sums, pool.lists[0], pool.reaches[0]
    window, best = _ZERO, -np.inf
    for other in range(len(data.begin)):
        begin, end = data.begin[other], data.end[other]
        cases = tails[start, CASES, begin] - tails[start, CASES, end]
        promise = _promise(cases, tails[start, EXPECTED, begin] - tails[start, EXPECTED, end])
        if promise > best:
            window, best = other, promise
    begin, end = data.begin[window], data.end[window]
    sums[:], pool.zone[:], support[:], pool.tally[MARK] = 0.0, 0, _NOWHERE, 0
    queue[0], pool.flags[start] = start, _VISITED
    taken, known, record, idle = 0, _ONE, -np.inf, 0
    while idle < _PATIENCE and taken < terrain.most_areas:
        choice, best = -1, -np.inf
        for place in range(taken, known):
            area = queue[place]
            cases = sums[CASES] + tails[area, CASES, begin] - tails[area, CASES, end]
            promise = _promise(cases, sums[EXPECTED] + tails[area, EXPECTED, begin] - tails[area, EXPECTED, end])
            if promise > best and sums[WEIGHT] + terrain.weight[area] <= terrain.most_weight:
                choice, best = place, promise
        if choice < 0:
            break
        area = queue[choice]
        queue[choice], queue[taken] = queue[taken], area
        taken, record, idle = taken + 1, max(record, best), 0 if best > record else idle + 1
        _flip(pool, data, terrain, area, window)
        known = _spread(pool, terrain, area, _ZERO, _VISITED, queue, known)
        reach = join(support, terrain.support[area], support) if len(terrain.support) else 0
        offer(pool, data, terrain, window, reach)
    _clear(pool, queue, known)


@inner
def _levels(pool: Pool, terrain: Terrain, listed: Ints, count: int, parent: int, out: Ints, state: State) -> State:
    """Put a parent's areas outside the core in a random order in which each touches the core or an earlier one."""
    queued, end = _NEXT_A if parent == _IN_A else _NEXT_B, _ZERO
    for place in range(count):
        area = listed[place]
        if not pool.flags[area] & _CORE:
            around = 0
            for edge in range(terrain.first[area], terrain.first[area + 1]):
                around |= pool.flags[terrain.neighbour[edge]]
            touches = around & _CORE != 0
            pool.flags[area] |= touches * queued
            out[end] = area
            end += touches
    level = 0
    while level < end:
        ahead, state = _below(end - level, state)
        out[level], out[level + ahead] = out[level + ahead], out[level]
        end = _spread(pool, terrain, out[level], parent, queued | _CORE, out, end)
        level += 1
    return state


@inner
def _cross(pool: Pool, data: DataSet, terrain: Terrain, one: int, other: int, state: State) -> State:
    """Walk from one parent to the other through their core: the largest connected part that they share.

    Each step drops the first parent's highest level and takes the second's lowest, so every child is connected.
    """
    flags, lists, reaches, window = pool.flags, pool.lists, pool.reaches, pool.labels[one, WINDOW]
    a, b, shared, leaving, joining = lists[0], lists[1], lists[2], lists[3], lists[4]
    in_a, in_b = _take(pool, one, a), members(pool, other, b)
    for place in range(in_a):
        flags[a[place]] = _IN_A
    for place in range(in_b):
        flags[b[place]] |= _IN_B
    low, core, end = 0, 0, _ZERO
    for place in range(in_a):
        if flags[a[place]] == _IN_A | _IN_B:
            flags[a[place]] |= _VISITED
            shared[end], first, done = a[place], end, end
            end += 1
            while done < end:
                end = _spread(pool, terrain, shared[done], _IN_A | _IN_B, _VISITED, shared, end)
                done += 1
            if end - first > core:
                low, core = first, end - first
    for place in range(low, low + core):
        flags[shared[place]] |= _CORE
    state = _levels(pool, terrain, a, in_a, _IN_A, leaving, state)
    state = _levels(pool, terrain, b, in_b, _IN_B, joining, state)

    # Row i is the support of the core with the first parent's i lowest levels, and `gained` that of the second's.
    left, gained = in_a - core, reaches[len(reaches) - 1]
    if len(terrain.support):
        reaches[0], gained[:] = _NOWHERE, _NOWHERE
        for place in range(low, low + core):
            join(reaches[0], terrain.support[shared[place]], reaches[0])
        for level in range(left):
            join(reaches[level], terrain.support[leaving[level]], reaches[level + 1])
    for step in range(max(in_a, in_b) - core - 1):
        if left:
            left -= 1
            flags[leaving[left]] &= ~_NEXT_A
            if flags[leaving[left]] & (_IN_B | _NEXT_B) != _IN_B:  # unless the second parent has brought it already
                _flip(pool, data, terrain, leaving[left], window)
        if step < in_b - core:
            flags[joining[step]] &= ~_NEXT_B
            if not pool.inside[joining[step]]:
                _flip(pool, data, terrain, joining[step], window)
            if len(terrain.support):
                join(gained, terrain.support[joining[step]], gained)
        reach = join(reaches[left], gained, reaches[left + 1]) if len(terrain.support) else 0
        offer(pool, data, terrain, window, reach)
    _clear(pool, a, in_a)
    _clear(pool, b, in_b)
    return state


@inner
def _holds_together(pool: Pool, terrain: Terrain, listed: Ints, count: int, gone: int) -> bool:
    """Whether the listed areas, which are flagged `_IN_A`, are connected without the one at place `gone`."""
    queue, done, end = pool.lists[1], 0, _ONE
    queue[0] = listed[0 if gone else 1]
    pool.flags[queue[0]] = pool.flags[listed[gone]] = _IN_A | _VISITED
    while done < end:
        end = _spread(pool, terrain, queue[done], _IN_A, _VISITED, queue, end)
        done += 1
    for place in range(count):
        pool.flags[listed[place]] = _IN_A
    return end == count - 1


@inner
def _vary(pool: Pool, data: DataSet, terrain: Terrain, one: int, share: float) -> None:
    """Offer the zones with one area more or less: all of them, or with `share` in [0, 1) the one that it picks."""
    listed, reaches, window = pool.lists[0], pool.reaches, pool.labels[one, WINDOW]
    count = end = _take(pool, one, listed)
    for place in range(count):
        pool.flags[listed[place]] = _IN_A
    for place in range(count):
        end = _spread(pool, terrain, listed[place], _ZERO, _IN_A | _IN_B, listed, end)
    for place in range(count, end):
        pool.flags[listed[place]] = _IN_B
    # Row i is the support of the areas from place i on, and `before` that of the places already passed.
    before, whole = reaches[len(reaches) - 1], pool.reaches[count]
    if len(terrain.support):
        whole[:], before[:] = _NOWHERE, _NOWHERE
        for place in range(count - 1, -1, -1):
            join(reaches[place + 1], terrain.support[listed[place]], reaches[place])
    for place in range(end):
        area, reach = listed[place], _ZERO
        if len(terrain.support):
            if place < count:
                reach = join(before, reaches[place + 1], reaches[place])
                join(before, terrain.support[area], before)
            else:
                reach = join(before, terrain.support[area], whole)
        if (
            (share >= 0 and place != int(share * end))
            or terrain.weight[area] > terrain.most_weight
            or place < count < 2
        ):
            continue
        admitted = pool.tally[COUNT]
        _flip(pool, data, terrain, area, window)
        offer(pool, data, terrain, window, reach)
        _flip(pool, data, terrain, area, window)
        # Few removals are admitted, so the costly check comes last.
        if place < count and pool.tally[COUNT] > admitted and not _holds_together(pool, terrain, listed, count, place):
            pool.tally[COUNT] = admitted
    _clear(pool, listed, end)


@leaf
def evolve(pool: Pool, data: DataSet, terrain: Terrain, key: State, replicate: int, first: int, last: int) -> None:
    """Run generations `first` to `last`. Generation 0 is one greedy start for each area.

    The others are crossover, mutation and selection. Besides, a few of the first layer have all their mutations tried.
    """
    tally, full = pool.tally, 3 * pool.size
    for generation in range(first, last + 1):
        state = branch(branch(key, replicate), generation)
        if not generation:
            tally[:], pool.bar[:], pool.seen[:] = 0, 0.0, 0
            for area in range(len(terrain.weight)):
                _grow(pool, data, terrain, area)
                if tally[COUNT] >= full:
                    state = select(pool, state)
        elif tally[SIZE]:
            crossed = 0
            for _ in range(2 * pool.size):
                one, state = _below(tally[SIZE], state)
                other, state = _below(tally[SIZE], state)
                common = 0
                for word in range(len(pool.zone)):
                    common |= pool.bits[one, word] & pool.bits[other, word]
                if common and one != other:
                    state = _cross(pool, data, terrain, one, other, state)
                    crossed += 1
                    if tally[COUNT] >= full:
                        state = select(pool, state)
                    if 2 * crossed >= pool.size:
                        break
            untried = 0
            for one in range(tally[SIZE]):
                untried += pool.labels[one, LAYER] == 0 and not pool.labels[one, TRIED]
            for one in range(tally[SIZE]):
                chance, state = uniform(state)
                if pool.labels[one, LAYER] == 0 and not pool.labels[one, TRIED] and (1 - chance) * untried <= _THOROUGH:
                    pool.labels[one, TRIED], chance = 1, -1.0
                if chance < MUTATION:
                    _vary(pool, data, terrain, one, chance / MUTATION)
                    if tally[COUNT] >= full:
                        state = select(pool, state)
        select(pool, state)
