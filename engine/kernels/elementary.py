"""A logarithm and an exponential in plain arithmetic, so that a loop over replicates vectorises. libm's do not.

Each is within 1e-11 of the true value, relatively, which is well inside a tie.
"""

import math

from episcan.engine.kernels.jit import inlined
from episcan.engine.kernels.lanes import bits_float, float_bits

_MANTISSA, _BIAS = 52, 1023  # of a 64-bit float
_WHOLE = 1.5 * 2.0**_MANTISSA  # a small number added to this is rounded to a whole one, which is then the lowest bits
_WHOLE_BITS = (_BIAS + _MANTISSA << _MANTISSA) + (1 << _MANTISSA - 1)
_LN2, _ROOT2 = math.log(2), math.sqrt(2)

FARTHEST = 600.0
"""`exp` takes a power beyond this, either way, as this. So any sum of its values is finite."""


@inlined
def log1p(x: float) -> float:
    """For `x ≥ 0`. With 2^k the power nearest to `1 + x`, it is `k ln 2 + 2 artanh(s)` for an s within ±0.172."""
    biased = float_bits((1 + x) * _ROOT2) >> _MANTISSA
    power, k = bits_float(biased << _MANTISSA), bits_float(_WHOLE_BITS + biased - _BIAS) - _WHOLE
    s = (x + (1 - power)) / (x + (1 + power))
    s2 = s * s
    s4 = s2 * s2
    return k * _LN2 + s * (2 + 2 / 3 * s2 + s4 * (2 / 5 + 2 / 7 * s2 + s4 * (2 / 9 + 2 / 11 * s2 + 2 / 13 * s4)))


@inlined
def exp(x: float) -> float:
    """`2^k` times Taylor's series of an r within ±0.347."""
    x = min(max(x, -FARTHEST), FARTHEST)
    rounded = x * (1 / _LN2) + _WHOLE
    r = x - (rounded - _WHOLE) * _LN2
    r2 = r * r
    high = 1 / 720 + 1 / 5040 * r + r2 * (1 / 40320 + 1 / 362880 * r)
    series = 1 + r + r2 * (1 / 2 + 1 / 6 * r + r2 * (1 / 24 + 1 / 120 * r + r2 * high))
    return series * bits_float(float_bits(rounded) - _WHOLE_BITS + _BIAS << _MANTISSA)
