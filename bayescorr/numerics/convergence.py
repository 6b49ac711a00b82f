"""Effective draws and R-hat (Vehtari et al. 2021), as ArviZ defines them, for many variables.

A bank's panel has thousands of variables, and most chains forget their past within a few draws. So
autocovariances are summed lag by lag until Geyer's rule stops, and not all at once.
"""

import math

import numpy as np

from bayescorr.numerics.jit import Array, compiled, kernel, reducing


@reducing
def _lagged_sum(x: Array, lag: int) -> float:
    total = 0.0
    for chain in range(len(x)):
        earlier, later = x[chain, : x.shape[1] - lag], x[chain, lag:]
        for i in range(len(later)):
            total += earlier[i] * later[i]
    return total


@compiled
def _centre(x: Array) -> tuple[float, float]:
    """Take out each chain's mean. The variance within chains, and an estimate of the whole."""
    chains, length = x.shape
    total, squares = 0.0, 0.0
    for chain in range(chains):
        mean = 0.0
        for i in range(length):
            mean += x[chain, i]
        mean /= length
        for i in range(length):
            x[chain, i] -= mean
        total, squares = total + mean, squares + mean * mean
    own = _lagged_sum(x, 0) / x.size
    return own * length / (length - 1), own + (squares - total * total / chains) / (chains - 1)


@compiled
def _effective(x: Array, within: float, whole: float) -> float:
    """Of centred chains, by Geyer's initial monotone sequence."""
    if whole <= 0:
        return float(x.size)
    even, odd = 1.0, 1 - (within - _lagged_sum(x, 1) / x.size) / whole
    total, least, lag = 0.0, math.inf, 1
    while lag < x.shape[1] - 3 and even + odd > 0:
        least = min(least, even + odd)
        total += least
        even = 1 - (within - _lagged_sum(x, lag + 1) / x.size) / whole
        odd = 1 - (within - _lagged_sum(x, lag + 2) / x.size) / whole
        lag += 2
    last = even if even > 0 or even + odd >= 0 else 0.0
    return x.size / max(2 * total - 1 + last, 1 / math.log10(x.size))


@compiled
def _normal_scores(values: Array, order: Array, scores: Array, out: Array) -> None:
    """``values`` are sorted, and came from ``order``. Ties share their mean rank."""
    first = 0
    while first < len(values):
        last = first
        while last + 1 < len(values) and values[last + 1] == values[first]:
            last += 1
        for i in range(first, last + 1):
            out[int(order[i])] = scores[first + last]
        first = last + 1


@kernel("(v,c,n),(v,m),(v,q),(h)->(v),(v),(v)")
def convergence(
    draws: Array, order: Array, tails: Array, scores: Array, bulk: Array, tail: Array, r_hat: Array
) -> None:
    """From split chains, the order that sorts each variable's draws, and its tail quantiles.

    ``scores`` are the normal scores of the ranks 1, 1.5, 2 and so on.
    """
    size = order.shape[1]
    work = np.empty(draws.shape[1:])
    flat, rising, folded, source = work.reshape(-1), np.empty(size), np.empty(size), np.empty(size)
    for v in range(len(draws)):
        values = draws[v].reshape(-1)
        for i in range(size):
            rising[i] = values[int(order[v, i])]
        _normal_scores(rising, order[v], scores, flat)
        within, whole = _centre(work)
        bulk[v], r_hat[v] = _effective(work, within, whole), math.sqrt(whole / within)

        # Distances from the median are two sorted runs, which need only be merged.
        below, above = size // 2 - 1, size // 2
        median = (rising[below] + rising[above]) / 2
        for i in range(size):
            down = median - rising[below] if below >= 0 else math.inf
            up = rising[above] - median if above < size else math.inf
            if below >= 0 and not up < down:
                folded[i], source[i], below = down, order[v, below], below - 1
            else:
                folded[i], source[i], above = up, order[v, above], above + 1
        _normal_scores(folded, source, scores, flat)
        within, whole = _centre(work)
        r_hat[v] = max(r_hat[v], math.sqrt(whole / within))

        tail[v] = math.inf
        for limit in tails[v]:
            for i in range(size):
                flat[i] = 1.0 if values[i] <= limit else 0.0
            within, whole = _centre(work)
            tail[v] = min(tail[v], _effective(work, within, whole))
