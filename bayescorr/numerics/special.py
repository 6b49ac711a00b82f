"""Branch-free ``exp``, ``log`` and normal tails, accurate to double precision.

A call to the C library stops LLVM from vectorising the loop around it; these polynomials do not.
"""

import math
from functools import reduce
from typing import Any

import numpy as np
from numba.extending import intrinsic
from numpy.polynomial import chebyshev
from scipy.special import erfcx

from bayescorr.numerics.jit import compiled, inlined

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
PEAK_DENSITY = math.exp(-LOG_ROOT_TWO_PI)

_LOG_TWO = math.log(2)
_ROUNDER = 1.5 * 2.0**52
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_EXP = tuple(1 / math.factorial(power) for power in range(14))
_ATANH = tuple(2 / (2 * power + 1) for power in range(10))
_KNEE = 5.0
_FUSE = ("contract",)


def _mapped_tail(mapped: Any) -> Any:
    z = _KNEE * (1 + mapped) / (1 - mapped)
    return (z + _KNEE) * erfcx(z / math.sqrt(2)) / 2


_TAIL = tuple(chebyshev.cheb2poly(chebyshev.chebinterpolate(_mapped_tail, 21)).tolist())


@intrinsic
def _polynomial(context: Any, coefficients: Any, x: Any) -> Any:
    """Horner's rule in ``x**2`` on the even and the odd terms, which halves the latency.

    Emitted as straight-line code: an inner loop would stop the outer one from vectorising.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        terms = [builder.extract_value(args[0], power) for power in range(len(coefficients))]
        square = builder.fmul(args[1], args[1])

        def step(total: Any, term: Any, by: Any = square) -> Any:
            return builder.fadd(builder.fmul(total, by, flags=_FUSE), term, flags=_FUSE)

        even, odd = (reduce(step, reversed(terms[parity::2])) for parity in (0, 1))
        return step(odd, even, args[1])

    return x(coefficients, x), emit


@inlined
def exp_negative(x: float) -> float:
    """``exp(x)`` for ``x <= 0``; zero below -700."""
    shifted = x * (1 / _LOG_TWO) + _ROUNDER
    rest = x - (shifted - _ROUNDER) * _LOG_TWO
    power = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
    value = _polynomial(_EXP, rest) * float(power)
    return 0.0 if x < -700.0 else value


@inlined
def log_positive(x: float) -> float:
    """``log(x)`` for a positive, finite ``x``."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = float(np.int64(bits - (exponent << 52)).view(np.float64))
    ratio = (mantissa - 1) / (mantissa + 1)
    return float(np.int32(exponent)) * _LOG_TWO + ratio * _polynomial(_ATANH, ratio * ratio)


@inlined
def scaled_tail(z: float) -> float:
    """``Phi(-z) * exp(z**2 / 2)`` for ``z >= 0``."""
    inverse = 1 / (z + _KNEE)
    return _polynomial(_TAIL, (z - _KNEE) * inverse) * inverse


@compiled
def log_cdf_and_hazard(x: float) -> tuple[float, float]:
    """``log Phi(x)`` and its derivative."""
    tail = scaled_tail(abs(x))
    if x < 0:
        return math.log(tail) - x * x / 2, PEAK_DENSITY / tail
    bell = math.exp(-x * x / 2)
    return math.log1p(-tail * bell), PEAK_DENSITY * bell / (1 - tail * bell)


@compiled
def digamma(x: float) -> float:
    """The derivative of ``lgamma`` for ``x > 0``, by recurrence and Stirling's series."""
    total = 0.0
    while 0 < x < 15:
        total -= 1 / x
        x += 1
    y = 1 / (x * x)
    series = y * (1 / 12 - y * (1 / 120 - y * (1 / 252 - y * (1 / 240 - y / 132))))
    return total + math.log(x) - 0.5 / x - series
