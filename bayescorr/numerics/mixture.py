"""Cells that share one factor, with that factor integrated out.

Given the factor ``x``, a cell's probits are ``cuts - slope * x``. With two states and a normal
factor this is equation 10 of Gordy and Heitfield (2002); with more states, equation 26 of
Kalkbrener and Onwunta (2009).
"""

import math

import numpy as np

from bayescorr.numerics.cells import evaluate_cells
from bayescorr.numerics.densities import place_nodes, stiffness_of
from bayescorr.numerics.grid import (
    FIRST_SIZE,
    FIRST_START,
    FIRST_STEP,
    MAX_PASSES,
    close_in,
    inner,
    normalise,
    pick,
    refine,
    total,
)
from bayescorr.numerics.jit import Array, any_integer, compiled, kernel

MAX_SIZE = 4096

Cells = tuple[Array, Array, Array, Array]
"""``cuts[cut, bucket]``, ``slope[bucket]``, ``counts[state, bucket]``, ``gaussian[bucket]``."""


@compiled
def evaluate(
    cells: Cells, law: int, shape: float, start: float, step: float, size: int
) -> tuple[Array, Array]:
    """The nodes of a grid, with the log integrand in row 1, and the cells' scores at them."""
    cuts, slope, counts, gaussian = cells
    n_cuts, buckets = cuts.shape
    nodes = np.empty((3, size))
    place_nodes(law, shape, start, step, nodes)
    # One flat array of buckets by nodes keeps the vector loops long.
    work = np.empty((3 * n_cuts + 3, buckets * size))
    score, eta, rest = work[:n_cuts], work[n_cuts : 2 * n_cuts], work[2 * n_cuts :]
    for b in range(buckets):
        offset = np.uint64(b * size)
        for c in range(n_cuts):
            cut, tilt = cuts[c, b], slope[b]
            for j in range(size):
                eta[c, offset + np.uint64(j)] = cut - tilt * nodes[0, j]
        for row in range(n_cuts + 2):
            count = counts[row, b] if row <= n_cuts else gaussian[b]
            for j in range(size):
                rest[row, offset + np.uint64(j)] = count
    value = rest[n_cuts + 2]
    evaluate_cells(eta, rest[: n_cuts + 1], rest[n_cuts + 1], value, score)
    for b in range(buckets):
        offset = np.uint64(b * size)
        for j in range(size):
            nodes[1, j] += value[offset + np.uint64(j)]
    return nodes, score


@compiled
def integrate(
    cells: Cells, law: int, shape: float, shift: float
) -> tuple[float, Array, Array, float, float]:
    """The log integral; nodes with posterior weights in row 1; scores; the grid's start and step.

    A positive ``shift`` moves the final grid by that fraction of a step, ready for `pick`.
    """
    start, step, size, passes = FIRST_START, FIRST_STEP, any_integer(FIRST_SIZE), 0
    moved = False
    while True:
        nodes, score = evaluate(cells, law, shape, start, step, size)
        if moved or passes == MAX_PASSES:
            break
        start, step, wanted = close_in(nodes[1], start, step) if passes == 0 else (start, step, 0)
        if wanted == 0:
            start, step, wanted = refine(nodes[1], start, step, stiffness_of(law), MAX_SIZE)
        if wanted > 0:
            size, passes = wanted, passes + 1
        elif shift > 0:
            start, moved = start + (shift - 0.5) * step, True
        else:
            break
    log_integral = normalise(nodes[1]) + math.log(step)
    return log_integral if passes < MAX_PASSES else math.nan, nodes, score, start, step


@compiled
def expect_scores(weights: Array, x: Array, score: Array, d_cuts: Array, d_slope: Array) -> None:
    """The gradient of a log integral: the posterior mean of the integrand's score."""
    size = len(weights)
    moments = np.empty(size)
    for j in range(size):
        moments[j] = weights[j] * x[j]
    for b in range(len(d_slope)):
        d_slope[b] = 0.0
        for c in range(len(d_cuts)):
            cell = score[c][b * size : (b + 1) * size]
            d_cuts[c, b] = inner(weights, cell)
            d_slope[b] -= inner(moments, cell)


@compiled
def shift_cuts(cuts: Array, by: Array, times: float, out: Array) -> None:
    """``out = cuts - by * times``."""
    for c in range(cuts.shape[0]):
        for b in range(cuts.shape[1]):
            out[c, b] = cuts[c, b] - by[c, b] * times


@kernel("(r,c,b),(r,b),(r),(r,s,b),(r,b),(o),(r,u)->(r),(r,c,b),(r,b),(r),(r)")
def one_factor(
    cuts: Array,
    slope: Array,
    shape: Array,
    counts: Array,
    gaussian: Array,
    law: Array,
    uniforms: Array,
    value: Array,
    d_cuts: Array,
    d_slope: Array,
    d_shape: Array,
    draw: Array,
) -> None:
    """Each row's log-likelihood and gradient; given two uniforms a row, a draw of its factor."""
    drawing = uniforms.shape[1] > 0
    for r in range(len(value)):
        if not drawing and total(counts[r].reshape(-1)) + total(gaussian[r]) == 0:
            value[r] = d_shape[r] = draw[r] = 0.0
            d_cuts[r].fill(0.0)
            d_slope[r].fill(0.0)
            continue
        cells = cuts[r], slope[r], counts[r], gaussian[r]
        shift = uniforms[r, 0] if drawing else 0.0
        value[r], nodes, score, _, _ = integrate(cells, int(law[0]), shape[r], shift)
        expect_scores(nodes[1], nodes[0], score, d_cuts[r], d_slope[r])
        d_shape[r] = inner(nodes[1], nodes[2])
        draw[r] = nodes[0, pick(nodes[1], uniforms[r, 1])] if drawing else 0.0
