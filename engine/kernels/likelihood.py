"""The one log-likelihood ratio that serves every model, and the rule that settles ties."""

import math

from episcan.engine.kernels.jit import inlined, leaf
from episcan.engine.kernels.records import TIE


@inlined
def _term(expected: float, excess: float) -> float:
    """`O ln(O/E)` for one cell of the 2×2 table, with `O = E + excess`. `log1p` keeps large counts precise."""
    observed = expected + excess
    return observed * math.log1p(excess / expected) if observed > 0 and expected > 0 else 0.0


@leaf
def llr(cases: float, expected: float, total: float, people: float, everyone: float) -> float:
    """The LLR of a cylinder, or 0 when it has no more cases than expected.

    It is `Σ O ln(O/E)` over cases inside, cases outside, controls inside and controls outside.
    `everyone` is infinite without controls (Poisson, permutation), and `people` is then ignored.
    `total` is infinite when the cases outside do not count, which leaves `c ln(c/E) - (c - E)`.
    """
    excess = cases - expected
    if excess <= 0 or expected <= 0:
        return 0.0
    value = _term(expected, excess) + (_term(total - expected, -excess) if total < math.inf else -excess)
    if everyone < math.inf:
        controls = people - expected
        value += _term(controls, -excess) + _term(everyone - total - controls, excess)
    return value


@inlined
def counted(cases: float, people: float, everyone: float) -> float:
    """The plain cases that `min_cases` applies to, from sums of a `DataSet`'s CASES and PEOPLE."""
    return cases if everyone < math.inf else people


@inlined
def beats(score: float, rank: int, best_score: float, best_rank: int) -> bool:
    """Whether a cylinder replaces the best so far, which starts at a score of 0 and a rank of -1.

    Among tied scores the lower rank wins, so the order in which cylinders are tried does not matter.
    """
    return score > best_score + TIE or (score >= best_score - TIE and rank < best_rank)
