"""The probability of one period's data, with several correlated factors integrated out.

The likelihood is a product of log-concave functions of one factor each, which suits expectation
propagation: each function in turn is replaced by the Gaussian that matches its exact integral,
mean and variance given the others. With one factor, or independent ones, the result is exact.
"""

import math

import numpy as np

from bayescorr.numerics.densities import NORMAL, SCALE, place_nodes, stiffness_of
from bayescorr.numerics.grid import (
    FIRST_SIZE,
    FIRST_START,
    FIRST_STEP,
    MAX_PASSES,
    inner,
    normalise,
    refine,
    total,
)
from bayescorr.numerics.jit import Array, any_integer, compiled, kernel
from bayescorr.numerics.mixture import MAX_SIZE, Cells, integrate, shift_cuts
from bayescorr.numerics.special import log_cdf_and_hazard

UNSCALED, SCALES_FACTORS, SCALES_CUTS = 0, 1, 2
"""What the period's scale variable ``W`` does: nothing, divide the factors, or move the cuts."""

_MAX_SWEEPS = 30
_SETTLED = 0.05
"""Sweeps stop when no mean moves by this many standard deviations; the error is second order."""


@compiled
def _impose(mean: Array, cov: Array, k: int, new_mean: float, new_variance: float) -> None:
    """Give coordinate ``k`` of a Gaussian a new marginal, keeping the others' conditional law."""
    size, variance, move = len(mean), cov[k, k], new_mean - mean[k]
    gain = np.empty(size)
    for i in range(size):
        gain[i] = cov[k, i] / variance
    for i in range(size):
        mean[i] += gain[i] * move
        for j in range(size):
            cov[i, j] += gain[i] * (new_variance - variance) * gain[j]
    for i in range(size):
        cov[i, k] = cov[k, i] = gain[i] * new_variance


@compiled
def _tilted(cells: Cells, sharp: bool, mean: float, sd: float) -> tuple[float, float, float]:
    """The log integral of the cells over ``N(mean, sd^2)``; the standardised mean and variance."""
    cuts, slope, counts, gaussian = cells
    if sharp:
        side = counts[1, 0] - counts[0, 0]
        margin = side * (mean - cuts[0, 0] / slope[0]) / sd
        value, hazard = log_cdf_and_hazard(margin)
        return value, side * hazard, max(1 - hazard * (hazard + margin), 1e-12)
    centred, scaled = np.empty(cuts.shape), np.empty(len(slope))
    for b in range(len(slope)):
        scaled[b] = slope[b] * sd
        for c in range(len(cuts)):
            centred[c, b] = cuts[c, b] - slope[b] * mean
    value, nodes, _, _, _ = integrate(
        (centred, scaled, counts, gaussian), any_integer(NORMAL), 0.0, 0.0
    )
    centre = inner(nodes[1], nodes[0])
    variance = 0.0
    for j in range(nodes.shape[1]):
        variance += nodes[1, j] * (nodes[0, j] - centre) ** 2
    return value, centre, variance


@compiled
def _log_partition(mean: float, variance: float) -> float:
    return (mean * mean / variance + math.log(variance)) / 2


@compiled
def _propagate(mean: Array, cov: Array, sites: Cells, sharp: bool) -> float:
    cuts, slope, counts, gaussian = sites
    size = len(mean)
    log_mass = 0.0
    precision, shift, level, active = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size)
    for k in range(size):
        if sharp and gaussian[k, 0] > 0:
            x = cuts[k, 0, 0] / slope[k, 0]
            log_mass -= _log_partition(x - mean[k], cov[k, k]) + math.log(slope[k, 0])
            _impose(mean, cov, k, x, 0.0)
            continue
        for b in range(gaussian.shape[1]):
            active[k] += gaussian[k, b]
            for state in range(counts.shape[1]):
                active[k] += counts[k, state, b]
    for sweep in range(_MAX_SWEEPS):
        movement = 0.0
        for k in range(size):
            if active[k] == 0:
                continue
            cavity_variance = 1 / (1 / cov[k, k] - precision[k])
            cavity_mean = (mean[k] / cov[k, k] - shift[k]) * cavity_variance
            cavity = _log_partition(cavity_mean, cavity_variance)
            cells = cuts[k], slope[k], counts[k], gaussian[k]
            value, centre, ratio = _tilted(cells, sharp, cavity_mean, math.sqrt(cavity_variance))
            new_mean = cavity_mean + centre * math.sqrt(cavity_variance)
            new_variance = ratio * cavity_variance
            log_mass += value - (level[k] + _log_partition(mean[k], cov[k, k]) - cavity)
            level[k] = value - _log_partition(new_mean, new_variance) + cavity
            precision[k] = 1 / new_variance - 1 / cavity_variance
            shift[k] = new_mean / new_variance - cavity_mean / cavity_variance
            movement = max(movement, abs(new_mean - mean[k]) / math.sqrt(new_variance))
            _impose(mean, cov, k, new_mean, new_variance)
        if size == 1 or (sweep > 0 and movement < _SETTLED):
            break
    return log_mass


@kernel("(r,k),(r,k,k),(r,k),(r,k,c,b),(r,k,c,b),(r,k,b),(r,k,s,b),(r,k,b),(o)->(r)")
def period_probability(
    mean: Array,
    cov: Array,
    residual: Array,
    cuts: Array,
    outer: Array,
    slope: Array,
    counts: Array,
    gaussian: Array,
    options: Array,
    value: Array,
) -> None:
    """Log-likelihood of cells whose factors are ``N(mean, cov + diag(residual))``.

    ``options`` holds: whether the cells are *sharp* (rates without noise, which fix their factor
    or bound it); the role of ``W``; and its degrees of freedom. Under `SCALES_CUTS` the cuts are
    ``cuts - outer * W``. ``W`` is integrated out on a grid.
    """
    sharp, role, nu = options[0] > 0, int(options[1]), options[2]
    size = mean.shape[1]
    centre, spread, shifted = np.empty(size), np.empty((size, size)), np.empty(cuts.shape[1:])
    law = any_integer(SCALE)
    for r in range(len(value)):
        if total(counts[r].reshape(-1)) + total(gaussian[r].reshape(-1)) == 0:
            value[r] = 0.0
            continue
        start, step, wanted = FIRST_START, FIRST_STEP, 1 if role == UNSCALED else FIRST_SIZE
        value[r] = math.nan
        for _ in range(MAX_PASSES):
            nodes = np.zeros((3, wanted))
            if role != UNSCALED:
                place_nodes(law, nu, start, step, nodes)
            for j in range(wanted):
                gain = 1 / nodes[0, j] if role == SCALES_FACTORS else 1.0
                move = nodes[0, j] if role == SCALES_CUTS else 0.0
                for k in range(size):
                    shift_cuts(cuts[r, k], outer[r, k], move, shifted[k])
                    centre[k] = mean[r, k] * gain
                    for i in range(size):
                        spread[k, i] = cov[r, k, i] * gain * gain
                    spread[k, k] += residual[r, k]
                sites = shifted, slope[r], counts[r], gaussian[r]
                nodes[1, j] += _propagate(centre, spread, sites, sharp)
            if role == UNSCALED:
                value[r] = nodes[1, 0]
                break
            start, step, wanted = refine(nodes[1], start, step, stiffness_of(law), MAX_SIZE)
            if wanted == 0:
                value[r] = normalise(nodes[1]) + math.log(step)
                break
