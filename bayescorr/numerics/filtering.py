"""Cells driven by one AR(1) factor, integrated by a forward filter on a grid for each period.

This is the T-dimensional integral of Miu and Ozdemir (2007, eqs. 29 and 30). Each period's grid
is refined on that period's smoothed posterior, so it follows the data however sharp they are.
"""

import math

import numpy as np

from bayescorr.numerics.densities import NORMAL
from bayescorr.numerics.grid import MAX_PASSES, inner, normalise, pick, refine
from bayescorr.numerics.jit import Array, any_integer, compiled, kernel
from bayescorr.numerics.mixture import evaluate, expect_scores, integrate

MAX_SIZE = 768


@compiled
def _link(base: Array, x: Array, gain: float, offset: float, variance: float, out: Array) -> float:
    """Weights proportional to ``exp(base) * N(gain * x + offset; 0, variance)``; their log sum."""
    for j in range(len(x)):
        out[j] = base[j] - (gain * x[j] + offset) ** 2 * (0.5 / variance)
    return normalise(out) - 0.5 * math.log(variance)


@compiled
def _smooth(
    x: Array,
    own: Array,
    size: np.ndarray,
    carry: Array,
    ahead: Array,
    marginal: Array,
    d_carry: Array,
) -> None:
    """Forward and backward passes over log-likelihoods ``own[period, node]``.

    ``ahead`` is the log-likelihood of this and later periods, ``marginal`` the unnormalised log
    posterior, and ``d_carry[t]`` the expected score of the next transition at each node.
    """
    periods = len(carry)
    weights = np.empty(x.shape[1])
    for j in range(size[0]):
        marginal[0, j] = own[0, j] - x[0, j] ** 2 / 2
    for t in range(1, periods):
        n, variance = size[t - 1], 1 - carry[t] ** 2
        for j in range(size[t]):
            before = marginal[t - 1][:n]
            marginal[t, j] = own[t, j] + _link(
                before, x[t - 1][:n], carry[t], -x[t, j], variance, weights[:n]
            )
    for j in range(size[periods - 1]):
        ahead[periods - 1, j] = own[periods - 1, j]
    for t in range(periods - 2, -1, -1):
        n, phi = size[t + 1], carry[t + 1]
        variance = 1 - phi**2
        for i in range(size[t]):
            mean = phi * x[t, i]
            later = _link(ahead[t + 1][:n], x[t + 1][:n], 1.0, -mean, variance, weights[:n])
            ahead[t, i] = own[t, i] + later
            marginal[t, i] += later
            score = phi
            for j in range(n):
                shock = x[t + 1, j] - mean
                score += weights[j] * shock * (x[t, i] - phi * shock * (1 / variance))
            d_carry[t, i] = score / variance


@kernel("(k,t,c,b),(k,t,b),(k,t),(k,t,s,b),(k,t,b),(k,t,u)->(k),(k,t,c,b),(k,t,b),(k,t),(k,t)")
def ar1_factor(
    cuts: Array,
    slope: Array,
    carry: Array,
    counts: Array,
    gaussian: Array,
    uniforms: Array,
    value: Array,
    d_cuts: Array,
    d_slope: Array,
    d_carry: Array,
    draw: Array,
) -> None:
    """Each series' log-likelihood and gradient; given two uniforms a period, a draw of its path.

    ``carry[k, t]`` is the factor's correlation with the period before; the first is ignored.
    """
    series, periods = carry.shape
    drawing = uniforms.shape[2] > 0
    normal = any_integer(NORMAL)
    start, step, stiffness = np.empty(periods), np.empty(periods), np.empty(periods)
    size = np.empty(periods, dtype=np.int64)
    for k in range(series):
        for t in range(periods):
            cells = cuts[k, t], slope[k, t], counts[k, t], gaussian[k, t]
            _, nodes, _, start[t], step[t] = integrate(cells, normal, 0.0, 0.0)
            size[t] = nodes.shape[1]
            stiffness[t] = carry[k, t] ** 2 / (1 - carry[k, t] ** 2) if t > 0 else 0.0
            if t > 0:
                stiffness[t - 1] += stiffness[t]
        passes, moved = 0, False
        while True:
            widest = 0
            for t in range(periods):
                widest = max(widest, size[t])
            work = np.empty((5, periods, widest))
            x, own, ahead, marginal, by_carry = work[0], work[1], work[2], work[3], work[4]
            scores = []
            for t in range(periods):
                cells = cuts[k, t], slope[k, t], counts[k, t], gaussian[k, t]
                nodes, score = evaluate(cells, normal, 0.0, start[t], step[t], size[t])
                scores.append(score)
                # Swap the standard normal density for the transition's, keeping its constant.
                for j in range(size[t]):
                    x[t, j] = nodes[0, j]
                    own[t, j] = nodes[1, j] + nodes[0, j] ** 2 / 2 + math.log(step[t])
            _smooth(x, own, size, carry[k], ahead, marginal, by_carry)
            if moved or passes == MAX_PASSES:
                break
            settled = True
            for t in range(periods):
                start[t], step[t], wanted = refine(
                    marginal[t][: size[t]], start[t], step[t], stiffness[t], MAX_SIZE
                )
                if wanted > 0:
                    size[t], settled = wanted, False
            if not settled:
                passes += 1
            elif drawing:
                moved = True
                for t in range(periods):
                    start[t] += (uniforms[k, t, 0] - 0.5) * step[t]
            else:
                break
        d_carry[k, 0] = 0.0
        for t in range(periods):
            weights, at = marginal[t][: size[t]], x[t][: size[t]]
            total = normalise(weights)
            value[k] = total if passes < MAX_PASSES else math.nan
            expect_scores(weights, at, scores[t], d_cuts[k, t], d_slope[k, t])
            if t + 1 < periods:
                d_carry[k, t + 1] = inner(weights, by_carry[t][: size[t]])
            if drawing and t > 0:
                mean, variance = carry[k, t] * draw[k, t - 1], 1 - carry[k, t] ** 2
                _link(ahead[t][: size[t]], at, 1.0, -mean, variance, weights)
            draw[k, t] = at[pick(weights, uniforms[k, t, 1])] if drawing else 0.0
