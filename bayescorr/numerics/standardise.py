"""Standard normal coordinates for a Gaussian with a block-tridiagonal precision.

The precision ``P = L L'`` is stored as ``band[block, row, column]``. With as many columns as rows
its blocks are independent; with twice as many, the block to the left of the diagonal comes first.
Only the lower triangle is read.
"""

import math

import numpy as np

from bayescorr.numerics.jit import Array, compiled, inlined, kernel, reducing

# Unsigned places spare numba's check for a negative index, which stops a loop from vectorising.


@reducing
def _dot(x: Array, at: int, y: Array, other: int, count: int) -> float:
    total = 0.0
    for k in range(np.uint64(count)):
        total += x[np.uint64(at) + k] * y[np.uint64(other) + k]
    return total


@inlined
def _take_away(x: Array, at: int, times: float, y: Array, other: int, count: int) -> None:
    for k in range(np.uint64(count)):
        x[np.uint64(at) + k] -= times * y[np.uint64(other) + k]


@compiled
def _solve_lower(band: Array, x: Array) -> None:
    """``x = L^-1 x``."""
    blocks, size, width = band.shape
    for n in range(blocks):
        origin = (n + 1) * size - width
        for i in range(size):
            diagonal = width - size + i
            total = x[n * size + i]
            for k in range(max(0, -origin), diagonal):
                total -= band[n, i, k] * x[origin + k]
            x[n * size + i] = total / band[n, i, diagonal]


@compiled
def _solve_upper(band: Array, x: Array) -> None:
    """``x = L'^-1 x``."""
    blocks, size, width = band.shape
    for n in range(blocks - 1, -1, -1):
        origin = (n + 1) * size - width
        for i in range(size - 1, -1, -1):
            diagonal = width - size + i
            solved = x[n * size + i] = x[n * size + i] / band[n, i, diagonal]
            for k in range(max(0, -origin), diagonal):
                x[origin + k] -= band[n, i, k] * solved


@kernel("(n,m,w),(n,m),(n,m)->(n,m),(n),(n,m,w),(n,m)")
def standardise(
    precision: Array,
    shift: Array,
    unit: Array,
    x: Array,
    log_jacobian: Array,
    band: Array,
    half: Array,
) -> None:
    """``x = P^-1 shift + L'^-1 unit``, its log Jacobian by block, ``L`` and ``L^-1 shift``."""
    blocks, size, width = band.shape
    left, flat = width - size, band.reshape(-1)
    band.fill(0.0)
    for n in range(blocks):
        first = left if n == 0 else 0
        product, log_jacobian[n] = 1.0, 0.0
        for i in range(size):
            for j in range(first, left + i + 1):
                # Column j belongs to a row of this block, or of the one before.
                block, row, lag = (n, j - left, 0) if j >= left else (n - 1, j, size)
                own, other = (n * size + i) * width + first, (block * size + row) * width + first
                total = precision[n, i, j] - _dot(flat, own, flat, other + lag, j - first)
                pivot = band[block, row, j + lag]
                band[n, i, j] = total / pivot if j < left + i else math.sqrt(total)
            product *= band[n, i, left + i]
            if not 1e-100 < product < 1e100:  # a long block would overflow
                product, log_jacobian[n] = 1.0, log_jacobian[n] - math.log(product)
            half[n, i] = shift[n, i]
        log_jacobian[n] -= math.log(product)
    _solve_lower(band, half.reshape(-1))
    for n in range(blocks):
        for i in range(size):
            x[n, i] = half[n, i] + unit[n, i]
    _solve_upper(band, x.reshape(-1))


@kernel("(n,m),(n,m,w),(n,m),(n,m),(n)->(n,m,w),(n,m),(n,m)")
def standardise_pullback(
    x: Array,
    band: Array,
    half: Array,
    d_x: Array,
    d_log_jacobian: Array,
    d_precision: Array,
    d_shift: Array,
    d_unit: Array,
) -> None:
    """Reverse-mode derivative of `standardise`: its loops, run backwards."""
    blocks, size, width = band.shape
    left = width - size
    by_unit, by_shift, flat_half = d_unit.reshape(-1), d_shift.reshape(-1), half.reshape(-1)
    for n in range(blocks):
        for i in range(size):
            d_unit[n, i] = d_x[n, i]
    _solve_lower(band, by_unit)
    for i in range(len(by_unit)):
        by_shift[i] = by_unit[i]
    _solve_upper(band, by_shift)

    adjoint, flat_adjoint, flat = d_precision, d_precision.reshape(-1), band.reshape(-1)
    adjoint.fill(0.0)
    for n in range(blocks):
        origin = n * size - left
        for i in range(size):
            for k in range(max(0, -origin), left + i + 1):
                adjoint[n, i, k] = -(
                    x[n, i] * by_unit[origin + k] + d_shift[n, i] * flat_half[origin + k]
                )
            adjoint[n, i, left + i] -= d_log_jacobian[n] / band[n, i, left + i]
    for n in range(blocks - 1, -1, -1):
        first = left if n == 0 else 0
        for i in range(size - 1, -1, -1):
            for j in range(left + i, first - 1, -1):
                block, row, lag = (n, j - left, 0) if j >= left else (n - 1, j, size)
                total = adjoint[n, i, j] / band[block, row, j + lag]
                if j < left + i:
                    adjoint[block, row, j + lag] -= total * band[n, i, j]
                else:
                    total /= 2
                adjoint[n, i, j] = total
                own, other = (n * size + i) * width + first, (block * size + row) * width + first
                _take_away(flat_adjoint, own, total, flat, other + lag, j - first)
                _take_away(flat_adjoint, other + lag, total, flat, own, j - first)


@kernel("(m,m)->(m,m)")
def lower_inverse(lower: Array, inverse: Array) -> None:
    """The inverse of a lower triangular matrix."""
    inverse.fill(0.0)
    for i in range(len(lower)):
        inverse[i, i] = 1.0
        for k in range(i):
            for j in range(k + 1):
                inverse[i, j] -= lower[i, k] * inverse[k, j]
        for j in range(i + 1):
            inverse[i, j] /= lower[i, i]
