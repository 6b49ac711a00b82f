"""Cells whose buckets keep their cuts and slopes from period to period.

Then nothing the size of the panel need be formed but the data, which makes a large panel's
gradient several times cheaper.
"""

import numpy as np

from bayescorr.numerics.cells import evaluate_cells
from bayescorr.numerics.grid import total
from bayescorr.numerics.jit import Array, kernel, reducing


@reducing
def _moments(
    score: Array, factor: Array, observed: Array, k: int, c: int, b: int
) -> tuple[float, float, float]:
    """Sums over the periods of one bucket's score: alone, times the factor, and times its rate."""
    plain, by_factor, by_rate, periods = 0.0, 0.0, 0.0, factor.shape[1]
    for t in range(periods):
        own = score[c, np.uint64(b * periods + t)]
        plain += own
        by_factor += own * factor[k, t]
        by_rate += own * observed[k, b, t]
    return plain, by_factor, by_rate


@kernel("(k,c,b),(k,b),(k,b),(k,t),(k,b,t),(k,s,b,t),(k,b,t)->(k),(k,c,b),(k,b),(k,b),(k,t)")
def unchanging_cells(
    cuts: Array,
    slope: Array,
    precision: Array,
    factor: Array,
    observed: Array,
    counts: Array,
    gaussian: Array,
    value: Array,
    d_cuts: Array,
    d_slope: Array,
    d_precision: Array,
    d_factor: Array,
) -> None:
    """By factor, the log-likelihood at ``cuts - slope * factor - precision * observed``."""
    n_cuts, buckets, periods = cuts.shape[1], cuts.shape[2], factor.shape[1]
    size = periods * buckets
    work = np.empty((2 * n_cuts + 1, size))
    score, eta, terms = work[:n_cuts], work[n_cuts : 2 * n_cuts], work[2 * n_cuts]
    for k in range(len(value)):
        for c in range(n_cuts):
            for b in range(buckets):
                cut, tilt, gain = cuts[k, c, b], slope[k, b], precision[k, b]
                for t in range(periods):
                    at = np.uint64(b * periods + t)
                    eta[c, at] = cut - tilt * factor[k, t] - gain * observed[k, b, t]
        states = counts[k].reshape((n_cuts + 1, size))
        evaluate_cells(eta, states, gaussian[k].reshape(size), terms, score)
        value[k] = total(terms)
        for t in range(periods):
            d_factor[k, t] = 0.0
        for b in range(buckets):
            d_slope[k, b] = d_precision[k, b] = 0.0
            for c in range(n_cuts):
                d_cuts[k, c, b], by_factor, by_rate = _moments(score, factor, observed, k, c, b)
                d_slope[k, b] -= by_factor
                d_precision[k, b] -= by_rate
                tilt = slope[k, b]
                for t in range(periods):
                    d_factor[k, t] -= tilt * score[c, np.uint64(b * periods + t)]


@kernel("(k,n),(k,n,t)->(k,t)")
def weighted_sums(values: Array, weights: Array, sums: Array) -> None:
    """Each factor's values times its matrix of weights."""
    sums.fill(0.0)
    for k in range(len(sums)):
        for n in range(values.shape[1]):
            times = values[k, n]
            for t in range(sums.shape[1]):
                sums[k, t] += times * weights[k, n, t]


@reducing
def _over_periods(d_sums: Array, weights: Array, k: int, n: int) -> float:
    found = 0.0
    for t in range(d_sums.shape[1]):
        found += d_sums[k, t] * weights[k, n, t]
    return found


@kernel("(k,t),(k,n,t)->(k,n)")
def weighted_sums_pullback(d_sums: Array, weights: Array, d_values: Array) -> None:
    for k in range(len(d_values)):
        for n in range(d_values.shape[1]):
            d_values[k, n] = _over_periods(d_sums, weights, k, n)
