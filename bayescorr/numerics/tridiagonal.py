"""Standard normal coordinates for a Gaussian series, whose precision is tridiagonal.

This is `bayescorr.numerics.standardise` for blocks of one, at a third of its cost. The precision is
``M D M'``, where ``D`` is diagonal and ``M`` has ones on its diagonal and ``gain`` below it.
"""

import math

from bayescorr.numerics.jit import Array, kernel
from bayescorr.numerics.special import log_positive


@kernel("(n),(n),(n),(n)->(n),(n),(n),(n),(n),(n)")
def standardise_series(
    diagonal: Array,
    below: Array,
    shift: Array,
    unit: Array,
    x: Array,
    log_jacobian: Array,
    gain: Array,
    sd: Array,
    pull: Array,
    by_sd: Array,
) -> None:
    """``x = M'^-1 (sd**2 * pull + sd * unit)`` with ``sd = D^(-1/2)`` and ``pull = M^-1 shift``.

    ``below[t]`` links an entry to the one before; the first must be zero. ``by_sd`` is the
    derivative of the bracket in ``sd``.
    """
    pivot, pulled = 1.0, 0.0
    for t in range(len(x)):
        gain[t] = ratio = below[t] / pivot
        sd[t] = pivot = diagonal[t] - ratio * below[t]
        pull[t] = pulled = shift[t] - ratio * pulled
    for t in range(len(x)):
        sd[t] = 1 / math.sqrt(sd[t])
    for t in range(len(x)):
        log_jacobian[t] = log_positive(sd[t])
    carried = 0.0
    for t in range(len(x) - 1, -1, -1):
        mean = sd[t] * pull[t]
        by_sd[t] = 2 * mean + unit[t]
        x[t] = sd[t] * (mean + unit[t]) - carried
        carried = gain[t] * x[t]


@kernel("(n),(n),(n),(n),(n),(n),(n)->(n),(n),(n),(n)")
def standardise_series_pullback(
    x: Array,
    gain: Array,
    sd: Array,
    pull: Array,
    by_sd: Array,
    d_x: Array,
    d_log_jacobian: Array,
    d_diagonal: Array,
    d_below: Array,
    d_shift: Array,
    d_unit: Array,
) -> None:
    """Reverse-mode derivative of `standardise_series`: its loops, run backwards."""
    d_bracket = 0.0
    for t in range(len(x)):
        d_below[t] = -d_bracket * x[t]  # the derivative in gain[t], so far
        d_bracket = d_x[t] - gain[t] * d_bracket
        d_unit[t] = d_bracket * sd[t]
    to_pull, to_pivot = 0.0, 0.0
    for t in range(len(x) - 1, -1, -1):
        before = max(t - 1, 0)
        d_shift[t] = d_pull = d_unit[t] * sd[t] + to_pull
        d_pivot = to_pivot - sd[t] ** 2 * (d_unit[t] * by_sd[t] + d_log_jacobian[t]) / 2
        through_gain = (d_below[t] - d_pull * pull[before]) * sd[before] ** 2
        d_diagonal[t], d_below[t] = d_pivot, through_gain - 2 * gain[t] * d_pivot
        to_pull, to_pivot = -gain[t] * d_pull, gain[t] * (gain[t] * d_pivot - through_gain)
    d_below[0] = 0.0
