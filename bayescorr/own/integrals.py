"""Integrals over each period's luck, for many posterior draws at once.

A point is a *step* away from a draw's own luck. Steps are over ``[draw, point, period, entry]``,
and each period's has an integrand of its own. One entry to a period is integrated on a grid, and
several by importance sampling. Both start from Laplace's approximation.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import gammaln, logsumexp

_NUDGE = 1e-4
"""For second derivatives, from two gradients."""
_LEAST_CURVATURE, _LONGEST_MOVE = 0.01, 3.0
_NEAR_THE_PEAK, _NEWTON_STEPS, _BACKTRACKS = 0.1, 50, 8
_SPACING, _NODES_A_SIDE, _STRETCH, _REFINEMENTS = 0.35, 9, 2.2, 6
_TOLERANCE = 0.03
"""Between the log sums of the odd and the even nodes. That of both together is far closer."""
_HEAVIEST_NODE, _HEAVIEST_END = 0.45, 0.002
_PAIRS = 32


class Integrand(Protocol):
    """Log densities over ``[draw, point, period]``, for the draws in ``rows``."""

    def value(self, rows: np.ndarray, steps: np.ndarray) -> np.ndarray: ...

    def with_gradient(self, rows: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient has the shape of the steps."""


@dataclass(frozen=True, eq=False)
class Integral:
    """Arrays lead with ``[draw, period]``."""

    log_value: np.ndarray
    drawn: np.ndarray
    """A step from the integrand, taken as a distribution."""
    is_rough: np.ndarray
    """Where even the finest grid failed its checks."""


def _finite(values: np.ndarray) -> np.ndarray:
    return np.nan_to_num(values, nan=0.0, posinf=0.0, neginf=0.0)


def _laplace(integrand: Integrand, shape: tuple[int, int, int]) -> tuple[np.ndarray, np.ndarray]:
    """The peak over ``[draw, period, entry]``, and a root of the covariance there."""
    size = shape[2]
    centre, root = np.zeros(shape), np.empty((*shape, size))
    probes = np.vstack([np.zeros(size), _NUDGE * np.eye(size)])[:, None]
    rows = np.arange(shape[0])
    for _ in range(_NEWTON_STEPS):
        values, gradients = integrand.with_gradient(rows, centre[rows, None] + probes)
        gradients = _finite(gradients)
        curvature = (gradients[:, :1] - gradients[:, 1:]).swapaxes(1, 2) / _NUDGE
        eigenvalues, axes = np.linalg.eigh((curvature + curvature.swapaxes(2, 3)) / 2)
        spread = np.maximum(np.abs(eigenvalues), _LEAST_CURVATURE) ** -0.5
        root[rows] = axes * spread[:, :, None]
        pull = np.einsum("ntij,nti->ntj", root[rows], gradients[:, 0])
        move = np.einsum("ntij,ntj->nti", root[rows], pull)
        move /= np.maximum(np.abs(move).max(axis=2, keepdims=True) / _LONGEST_MOVE, 1)
        is_far = (pull**2).sum(axis=2) > _NEAR_THE_PEAK
        move[is_far] = _uphill(integrand, rows, centre[rows], move, values[:, 0], is_far)[is_far]
        centre[rows] += move
        rows = rows[(is_far & move.any(axis=2)).any(axis=1)]
        if not len(rows):
            break
    return centre, root


def _uphill(
    integrand: Integrand,
    rows: np.ndarray,
    start: np.ndarray,
    move: np.ndarray,
    before: np.ndarray,
    doubtful: np.ndarray,
) -> np.ndarray:
    """The ``doubtful`` moves, shortened until they gain; zero if they never do."""
    move, doubtful = move.copy(), doubtful.copy()
    for _ in range(_BACKTRACKS):
        if not len(trying := np.flatnonzero(doubtful.any(axis=1))):
            break
        after = integrand.value(rows[trying], (start + move)[trying, None])[:, 0]
        doubtful[trying] &= ~(after > before[trying])
        move[doubtful] /= 3
    move[doubtful] = 0
    return move


def _picked(log_weights: np.ndarray, steps: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    chosen = (log_weights + rng.gumbel(size=log_weights.shape)).argmax(axis=1)
    return np.take_along_axis(steps, chosen[:, None, :, None], axis=1)[:, 0]


def _on_a_grid(
    integrand: Integrand, centre: np.ndarray, spread: np.ndarray, rng: np.random.Generator
) -> Integral:
    """The trapezoid rule in ``u``, where the step is ``sinh(u)`` spreads from the peak.

    That reaches far into fat tails. The spacing is halved until the nodes resolve every period of
    a draw. The grid is shifted at random, so that a node picked by its weight is an exact draw.
    """
    shift = rng.uniform(-_SPACING / 2, _SPACING / 2, centre.shape)
    stretch = _STRETCH * spread

    def at(rows: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        u = nodes[:, None, None] + shift[rows, None]
        steps = centre[rows, None] + stretch[rows, None] * np.sinh(u)
        jacobian = np.log(stretch[rows, None] * np.cosh(u))[..., 0]
        return integrand.value(rows, steps) + jacobian, steps

    spacing, rows = _SPACING, np.arange(len(centre))
    nodes = spacing * np.arange(-_NODES_A_SIDE, _NODES_A_SIDE + 1)
    weights, steps = at(rows, nodes)
    ends = weights[:, [0, -1]].max(axis=1) + np.log(spacing)
    halves = logsumexp(weights[:, ::2], axis=1), logsumexp(weights[:, 1::2], axis=1)
    log_value, drawn = np.empty(centre.shape[:2]), np.empty(centre.shape)
    is_rough = np.zeros(centre.shape[:2], bool)
    for refinement in range(_REFINEMENTS + 1):
        total = np.logaddexp(*halves)
        log_value[rows] = total + np.log(spacing)
        is_coarse = np.abs(halves[0] - halves[1]) > _TOLERANCE
        is_coarse |= weights.max(axis=1) - total > np.log(_HEAVIEST_NODE)
        is_rough[rows] = is_coarse
        goes_on = is_coarse.any(axis=1) & (refinement < _REFINEMENTS)
        drawn[rows[~goes_on]] = _picked(weights[~goes_on], steps[~goes_on], rng)
        if not len(rows := rows[goes_on]):
            break
        between = np.arange(nodes[0] + spacing / 2, nodes[-1], spacing)
        new_weights, new_steps = at(rows, between)
        halves = total[goes_on], logsumexp(new_weights, axis=1)
        weights = np.concatenate([weights[goes_on], new_weights], axis=1)
        steps = np.concatenate([steps[goes_on], new_steps], axis=1)
        spacing /= 2
    return Integral(log_value, drawn, is_rough | (ends - log_value > np.log(_HEAVIEST_END)))


def _by_importance(
    integrand: Integrand,
    centre: np.ndarray,
    root: np.ndarray,
    holds_own: np.ndarray,
    rng: np.random.Generator,
) -> Integral:
    """From a multivariate t about the peak, in pairs that mirror each other.

    Where a draw's own luck came from this integrand, it is one of the points. The *reciprocal* of
    the estimate is then unbiased, which is what leaving that period out needs. So a poor proposal
    shows as a high Pareto k, and not as a wrong score.
    """
    count, periods, size = centre.shape
    freedom = 4 + 2 * size
    units = rng.standard_normal((count, periods, _PAIRS, size))
    units /= np.sqrt(rng.chisquare(freedom, (count, periods, _PAIRS, 1)) / freedom)
    own = -np.linalg.solve(root, centre[..., None])[..., 0]
    units[:, holds_own, 0] = own[:, holds_own]
    units = np.concatenate([units, -units], axis=2)
    steps = (centre[:, :, None] + units @ root.swapaxes(2, 3)).swapaxes(1, 2)
    constant = gammaln((freedom + size) / 2) - gammaln(freedom / 2)
    constant -= size / 2 * np.log(freedom * np.pi) + np.linalg.slogdet(root)[1]
    kernel = -(freedom + size) / 2 * np.log1p((units**2).sum(axis=3) / freedom)
    weights = integrand.value(np.arange(count), steps) - kernel.swapaxes(1, 2) - constant[:, None]
    log_value = logsumexp(weights, axis=1) - np.log(2 * _PAIRS)
    return Integral(log_value, _picked(weights, steps, rng), np.zeros((count, periods), bool))


def most_points(size: int) -> int:
    """About how many an integrand is asked for at once, with so many entries to a period."""
    return max(2 * _PAIRS, size + 1)


def integrate(
    integrand: Integrand,
    shape: tuple[int, int, int],
    holds_own: np.ndarray,
    rng: np.random.Generator,
) -> Integral:
    """For so many draws, periods and entries. A unit step should be about the luck's spread."""
    count, periods, size = shape
    if size == 0:
        value = integrand.value(np.arange(count), np.zeros((count, 1, periods, 0)))[:, 0]
        return Integral(value, np.zeros(shape), np.zeros(value.shape, bool))
    with np.errstate(invalid="ignore", divide="ignore"):  # far points may have no density
        centre, root = _laplace(integrand, shape)
        if size == 1:
            return _on_a_grid(integrand, centre, np.abs(root[..., 0]), rng)
        return _by_importance(integrand, centre, root, holds_own, rng)
