"""Each chain's strongest cylinder in the real data, with windows in the vector lanes."""

import numpy as np

from episcan.engine.arrays import Floats, Ints
from episcan.engine.kernels.jit import inlined, leaf
from episcan.engine.kernels.likelihood import beats, counted, llr
from episcan.engine.kernels.records import TIE, Arrays, Chains


@inlined
def _may_reach(cases: float, expected: float, inverse_total: float, needed: float) -> bool:
    """Whether `r²/2E + r²/(C - E)`, with r = c - E, is at least `needed`.

    That bounds the LLR: a cell of the 2×2 table with an excess r adds at most r²/2E, and one with a deficit r²/E.
    The two cells of controls expect at least `odds` times as much, so they add at most 2/odds times this bound.
    """
    excess, share = cases - expected, expected * inverse_total
    return (excess > 0) & (excess * excess * (1 + share) >= 2 * needed * expected * (1 - share))


@leaf
def sweep(
    data: Arrays,
    chains: Chains,
    some: Ints,
    cells: Floats,
    first: int,
    least: int,
    sums: Floats,
    score: Floats,
    rank: Ints,
) -> None:
    """Raise the `score` and `rank` of `some` chains over the windows from `first` on.

    `cells` is `[3, area, window]`: the rows of a `DataSet`, and may end in empty windows.
    `sums` is `[4, window]` scratch.
    """
    width = cells.shape[2]
    cases, expected, people, inverse_total = sums[0], sums[1], sums[2], sums[3]
    for window in range(width):
        inverse_total[window] = 1 / data.totals[0, min(first + window, len(data.begin) - 1)]
    slack = (1 + 2 / data.odds[0]) * (1 + 1e-9)
    plain = not (len(data.people) or len(data.weighted))
    for chain in some:
        members = chains.members[chain]
        sums[:3] = 0.0
        for place in range(chains.length[chain]):
            area = np.uint64(members[place])
            more_cases, more_expected = cells[0, area], cells[1, area]
            needed, reached = (score[chain] - 2 * TIE) / slack, False
            for window in range(width):
                cases[window] += more_cases[window]
                expected[window] += more_expected[window]
                reached |= _may_reach(cases[window], expected[window], inverse_total[window], needed)
            if not plain:
                for window in range(width):
                    people[window] += cells[2, area, window]
            if not reached or (place + 1 < chains.length[chain] and chains.joined[np.uint64(members[place + 1])]):
                continue
            for window in range(width):
                enough = (cases[window] if plain else counted(cases[window], people[window], data.everyone)) >= least
                if enough and _may_reach(cases[window], expected[window], inverse_total[window], needed):
                    total = data.totals[0, first + window]
                    value = llr(cases[window], expected[window], total, people[window], data.everyone)
                    value *= chains.penalty[chain]
                    number = (place * len(data.begin) + first + window) * len(chains.length) + chain
                    if beats(value, number, score[chain], rank[chain]):
                        score[chain], rank[chain] = value, number
                        needed = (value - 2 * TIE) / slack
