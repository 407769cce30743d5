"""The expectation model's view of a batch: the whole map's swing in each slot, and each cell's weight."""

from episcan.engine.arrays import Floats, Ints
from episcan.engine.kernels.jit import leaf


@leaf
def swings(
    cases: Ints, expected: Floats, linear: float, quadratic: float, lasting: float, passing: Floats, out: Floats
) -> None:
    """Fill `out[data set, slot]` with the posterior mean of a factor on all cells of `expected[data set, slot, area]`.

    It is the product of two gamma factors: one of variance `lasting` for all slots, and one of variance
    `passing[slot]`. A slot's value uses no later one, so a period that is still filling moves no other.
    """
    for lane in range(len(cases)):
        own, above, below = expected[min(lane, len(expected) - 1)], 0.0, 0.0
        for slot in range(len(own)):
            observed = foreseen = 0.0
            for area in range(own.shape[1]):
                weight = 1 / (1 + linear + quadratic * own[slot, area])
                observed += weight * cases[lane, slot, area]
                foreseen += weight * own[slot, area]
            trust = 1 / (1 + passing[slot] * foreseen)
            above, below = above + trust * observed, below + trust * foreseen
            level = (1 + lasting * above) / (1 + lasting * below)
            out[lane, slot] = level * (1 + passing[slot] * observed) / (1 + passing[slot] * level * foreseen)


@leaf
def weigh(
    cases: Ints, expected: Floats, swing: Floats, linear: float, quadratic: float, weighted: Floats, means: Floats
) -> None:
    """Fill `means`, and `weighted` unless it is empty, with tail sums of cells over their variance-to-mean ratio."""
    slots = expected.shape[1]
    for lane in range(len(cases)):
        own = expected[min(lane, len(expected) - 1)]
        means[lane, slots] = 0.0
        if len(weighted):
            weighted[lane, slots] = 0.0
        for slot in range(slots - 1, -1, -1):
            foreseen, factor, row, later = own[slot], swing[lane, slot], means[lane, slot], means[lane, slot + 1]
            if not len(weighted):
                for area in range(len(row)):
                    row[area] = later[area] + factor * foreseen[area]
                continue
            observed, counted, counted_later = cases[lane, slot], weighted[lane, slot], weighted[lane, slot + 1]
            for area in range(len(row)):
                weight = 1 / (1 + linear + quadratic * factor * foreseen[area])
                row[area] = later[area] + weight * factor * foreseen[area]
                counted[area] = counted_later[area] + weight * observed[area]
