"""Groups of cells with a normal factor each, all driven by one outer variable.

Given the outer variable ``w`` and its group's factor ``x``, a cell's probits are
``cuts - outer * w - slope * x``. With a normal ``w`` this is the nested integral of Demey et al.
(2004, eq. 14). With ``w`` the shared scale, it is the multivariate t.
"""

import math

import numpy as np

from bayescorr.numerics.densities import NORMAL, place_nodes, stiffness_of
from bayescorr.numerics.grid import (
    FIRST_SIZE,
    FIRST_START,
    FIRST_STEP,
    MAX_PASSES,
    inner,
    normalise,
    pick,
    refine,
)
from bayescorr.numerics.jit import Array, any_integer, compiled, kernel
from bayescorr.numerics.mixture import MAX_SIZE, expect_scores, integrate, shift_cuts


@compiled
def _accumulate(weights: Array, w: Array, scores: Array, d_cuts: Array, d_outer: Array) -> None:
    for c in range(d_cuts.shape[0]):
        for b in range(d_cuts.shape[1]):
            d_cuts[c, b] = d_outer[c, b] = 0.0
            for j in range(len(weights)):
                d_cuts[c, b] += weights[j] * scores[j, c, b]
                d_outer[c, b] -= weights[j] * w[j] * scores[j, c, b]


@kernel(
    "(r,k,c,b),(r,k,c,b),(r,k,b),(r),(r,k,s,b),(r,k,b),(o),(r,k,u)"
    "->(r),(r,k,c,b),(r,k,c,b),(r,k,b),(r),(r),(r,k)"
)
def two_level(
    cuts: Array,
    outer: Array,
    slope: Array,
    shape: Array,
    counts: Array,
    gaussian: Array,
    law: Array,
    uniforms: Array,
    value: Array,
    d_cuts: Array,
    d_outer: Array,
    d_slope: Array,
    d_shape: Array,
    outer_draw: Array,
    inner_draw: Array,
) -> None:
    """Each row's log-likelihood and gradient; given four uniforms a group, a draw of ``w, x``."""
    rows, groups, n_cuts, buckets = cuts.shape
    drawing = uniforms.shape[2] > 0
    code = int(law[0])
    shifted = np.empty((n_cuts, buckets))
    for r in range(rows):
        start, step, size, passes = FIRST_START, FIRST_STEP, any_integer(FIRST_SIZE), 0
        moved = False
        while True:
            nodes = np.empty((3, size))
            place_nodes(code, shape[r], start, step, nodes)
            by_cuts = np.empty((groups, size, n_cuts, buckets))
            by_slope = np.empty((groups, size, buckets))
            picks = np.zeros((groups, size))
            for k in range(groups):
                cells = shifted, slope[r, k], counts[r, k], gaussian[r, k]
                for j in range(size):
                    shift_cuts(cuts[r, k], outer[r, k], nodes[0, j], shifted)
                    shift = uniforms[r, k, 0] if moved else 0.0
                    part, x, score, _, _ = integrate(cells, any_integer(NORMAL), 0.0, shift)
                    nodes[1, j] += part
                    expect_scores(x[1], x[0], score, by_cuts[k, j], by_slope[k, j])
                    if moved:
                        picks[k, j] = x[0, pick(x[1], uniforms[r, k, 1])]
            if moved or passes == MAX_PASSES:
                break
            start, step, wanted = refine(nodes[1], start, step, stiffness_of(code), MAX_SIZE)
            if wanted > 0:
                size, passes = wanted, passes + 1
            elif drawing:
                start, moved = start + (uniforms[r, 0, 2] - 0.5) * step, True
            else:
                break
        weights = nodes[1]
        value[r] = normalise(weights) + math.log(step) if passes < MAX_PASSES else math.nan
        d_shape[r] = inner(weights, nodes[2])
        chosen = pick(weights, uniforms[r, 0, 3]) if drawing else 0
        outer_draw[r] = nodes[0, chosen]
        for k in range(groups):
            _accumulate(weights, nodes[0], by_cuts[k], d_cuts[r, k], d_outer[r, k])
            inner_draw[r, k] = picks[k, chosen]
            for b in range(buckets):
                d_slope[r, k, b] = 0.0
                for j in range(size):
                    d_slope[r, k, b] += weights[j] * by_slope[k, j, b]
