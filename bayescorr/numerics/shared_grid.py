"""One factor integrated out of many periods whose buckets keep their cuts and slopes.

The states' probabilities at a value of the factor are then the same in every period, and they are
nearly all of the cost. So each period asks for a grid as it would alone, and periods whose grids
are alike are served by one that is as fine as any of them and as wide as all.
"""

import math

import numpy as np
from numpy.typing import NDArray

from bayescorr.numerics.cells import evaluate_cells, log_chances
from bayescorr.numerics.densities import NORMAL, place_nodes, stiffness_of
from bayescorr.numerics.grid import (
    FIRST_SIZE,
    FIRST_START,
    FIRST_STEP,
    MAX_PASSES,
    close_in,
    inner,
    normalise,
    refine,
    total,
)
from bayescorr.numerics.jit import Array, compiled, kernel
from bayescorr.numerics.mixture import MAX_SIZE
from bayescorr.numerics.special import LOG_ROOT_TWO_PI

_START, _STEP, _SIZE, _PASSES = range(4)
"""The grid that a period asks for. Its size is zero once the period is settled."""
_PERIOD, _FIRST, _COUNT = range(3)
"""A period's stretch of the shared grid."""


@compiled
def _whole_vectors(count: int) -> int:
    """A loop's last few turns would take as long as all the others."""
    return -(-count // 8) * 8


@compiled
def _share(wanted: Array, stretches: NDArray[np.int64]) -> tuple[float, float, int, int]:
    """A grid for the first unsettled period, and any that add no more nodes than they need.

    Returns its start, step and size, and the number of periods that it lists in ``stretches``.
    """
    low, high, step, size, served = math.inf, -math.inf, math.inf, 0.0, 0
    for t in range(len(wanted)):
        start, own, count = wanted[t, _START], wanted[t, _STEP], wanted[t, _SIZE]
        if count == 0:
            continue
        left, right, finest = min(low, start), max(high, start + own * (count - 1)), min(step, own)
        together = (right - left) / finest + 1 if served else count
        if together <= min(size + count, MAX_SIZE):
            low, high, step, size, stretches[served, _PERIOD] = left, right, finest, together, t
            served += 1
    whole = _whole_vectors(math.ceil(size - 1e-6))
    for i in range(served):
        t = stretches[i, _PERIOD]
        left = (wanted[t, _START] - low) / step
        right = left + wanted[t, _STEP] * (wanted[t, _SIZE] - 1) / step
        nodes = min(_whole_vectors(math.ceil(right - 1e-6) + 1 - int(left + 1e-6)), whole)
        stretches[i, _FIRST], stretches[i, _COUNT] = min(int(left + 1e-6), whole - nodes), nodes
    return low, step, whole, served


@compiled
def _probits(cuts: Array, slope: float, x: Array, eta: Array) -> None:
    for c in range(len(cuts)):
        for j in range(len(x)):
            eta[c, j] = cuts[c] - slope * x[j]


@compiled
def _add_counts(
    cuts: Array,
    slope: Array,
    counts: Array,
    x: Array,
    stretches: NDArray[np.int64],
    log_mass: Array,
) -> None:
    """Add each served period's log-likelihood at the nodes of its stretch."""
    work, states = np.empty((3, cuts.shape[1], len(x))), counts.shape[1]
    eta, bell, tail, table = work[0], work[1], work[2], np.empty((states, len(x)))
    for b in range(len(slope)):
        _probits(cuts[b], slope[b], x, eta)
        log_chances(eta, bell, tail, table)
        for i in range(len(stretches)):
            t = stretches[i, _PERIOD]
            first, length = np.uint64(stretches[i, _FIRST]), np.uint64(stretches[i, _COUNT])
            for one in range(0, states, 2):  # two at a time, which halves the number of loops
                other = min(one + 1, states - 1)
                m, n = counts[b, one, t], counts[b, other, t] * (other > one)
                for j in range(length if m + n else np.uint64(0)):
                    log_mass[i, j] += m * table[one, first + j] + n * table[other, first + j]


@compiled
def _add_scores(
    cuts: Array,
    slope: Array,
    counts: Array,
    x: Array,
    stretches: NDArray[np.int64],
    weights: Array,
    d_cuts: Array,
    d_slope: Array,
) -> None:
    """The score is linear in the counts, so the periods' are pooled by their weight at a node."""
    eta, score = np.empty((cuts.shape[1], len(x))), np.empty((cuts.shape[1], len(x)))
    pooled, none, value = np.empty((counts.shape[1], len(x))), np.zeros(len(x)), np.empty(len(x))
    for b in range(len(slope)):
        pooled.fill(0.0)
        for state in range(counts.shape[1]):
            for i in range(len(stretches)):
                first = np.uint64(stretches[i, _FIRST])
                count = counts[b, state, stretches[i, _PERIOD]]
                for j in range(np.uint64(stretches[i, _COUNT] if count else 0)):
                    pooled[state, first + j] += count * weights[i, j]
        _probits(cuts[b], slope[b], x, eta)
        evaluate_cells(eta, pooled, none, value, score)
        for c in range(len(score)):
            d_cuts[b, c] += total(score[c])
            d_slope[b] -= inner(x, score[c])


@compiled
def _is_settled(log_mass: Array, start: float, step: float, law: int, wanted: Array) -> bool:
    """If not, the period asks for a better grid."""
    found = close_in(log_mass, start, step) if wanted[_PASSES] == 0 else (start, step, 0)
    if found[2] == 0:
        found = refine(log_mass, start, step, stiffness_of(law), MAX_SIZE)
    wanted[_START], wanted[_STEP], wanted[_SIZE] = found
    wanted[_PASSES] += 1
    if wanted[_PASSES] > MAX_PASSES:
        wanted[_SIZE] = 0
        log_mass.fill(math.nan)
    return wanted[_SIZE] == 0


@kernel("(k,b,c),(k,b),(k),(k,t),(k,t),(k,b,s,t),(o)->(k),(k,b,c),(k,b),(k),(k,t),(k,t),(k,t)")
def unchanging_factor(
    cuts: Array,
    slope: Array,
    shape: Array,
    mean: Array,
    sd: Array,
    counts: Array,
    options: Array,
    value: Array,
    d_cuts: Array,
    d_slope: Array,
    d_shape: Array,
    d_mean: Array,
    d_sd: Array,
    by_period: Array,
) -> None:
    """By factor, the log-likelihood of all periods and its gradient; then each period's own.

    ``options`` holds the factor's law, and whether the gradient is wanted. Only a normal factor may
    have a ``mean`` and ``sd`` other than zero and one.
    """
    law, periods = int(options[0]), mean.shape[1]
    wanted, listed = np.empty((periods, 4)), np.empty((periods, 3), np.int64)
    d_cuts.fill(0.0)
    d_slope.fill(0.0)
    for k in range(len(value)):
        d_shape[k] = 0.0
        for t in range(periods):
            wanted[t, _START] = mean[k, t] + sd[k, t] * FIRST_START
            wanted[t, _STEP], wanted[t, _SIZE], wanted[t, _PASSES] = sd[k, t] * FIRST_STEP, 0, 0
            d_mean[k, t] = d_sd[k, t] = 0.0
            is_proper = math.isfinite(mean[k, t] + sd[k, t]) and sd[k, t] > 0
            by_period[k, t] = 0.0 if is_proper else math.nan
            for b in range(counts.shape[1] if is_proper else 0):
                for state in range(counts.shape[2]):
                    wanted[t, _SIZE] = FIRST_SIZE if counts[k, b, state, t] else wanted[t, _SIZE]
                if wanted[t, _SIZE]:
                    break
        while True:
            start, step, size, served = _share(wanted, listed)
            if served == 0:
                break
            stretches = listed[:served]
            nodes, log_mass = np.empty((3, size)), np.empty((served, size))
            place_nodes(law, shape[k], start, step, nodes)
            for i in range(served):
                t, first = stretches[i, _PERIOD], stretches[i, _FIRST]
                unit = 1 / sd[k, t]
                level = math.log(unit) - LOG_ROOT_TWO_PI
                for j in range(stretches[i, _COUNT]):
                    z = (nodes[0, first + j] - mean[k, t]) * unit
                    log_mass[i, j] = level - z * z / 2 if law == NORMAL else nodes[1, first + j]
            _add_counts(cuts[k], slope[k], counts[k], nodes[0], stretches, log_mass)
            settled = False
            for i in range(served):
                t, first = stretches[i, _PERIOD], stretches[i, _FIRST]
                own = log_mass[i, : stretches[i, _COUNT]]
                if not _is_settled(own, start + step * first, step, law, wanted[t]):
                    stretches[i, _COUNT] = 0  # so that it adds no score
                    continue
                by_period[k, t], settled = normalise(own) + math.log(step), True
                for j in range(len(own) if options[1] else 0):
                    z = (nodes[0, first + j] - mean[k, t]) / sd[k, t]
                    d_mean[k, t] += own[j] * z / sd[k, t]
                    d_sd[k, t] += own[j] * (z * z - 1) / sd[k, t]
                    d_shape[k] += own[j] * nodes[2, first + j]
            if settled and options[1]:
                _add_scores(
                    cuts[k],
                    slope[k],
                    counts[k],
                    nodes[0],
                    stretches,
                    log_mass,
                    d_cuts[k],
                    d_slope[k],
                )
        value[k] = total(by_period[k])
