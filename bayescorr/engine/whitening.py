"""Coordinates in which the posterior is close to a standard normal.

All intercepts move together while the data pin their differences, which no diagonal mass matrix
can follow. So the sampler's vector is whitened by the curvature at the marginal mode, and then
bent axis by axis, for parameters that the data bound on one side only. None of this changes the
posterior.
"""

from functools import partial

import numpy as np

from bayescorr.engine.geometry.sites import sites_at
from bayescorr.engine.optimise import Objective, Peak, maximise, rough_curvature_at
from bayescorr.engine.problem import Problem
from bayescorr.errors import ModelError

_ROUNDS = 3
_WIDEST = 3.0
"""No direction starts wider than this, however flat the mode."""
_MATCHED_AT = 3.0
"""How many standard deviations out each axis is matched to a normal."""
_MOST_SKEWNESS = 0.75
_FAR = 2.5 * _MATCHED_AT
"""An axis that reaches this far both ways shows that the curvature at the mode misleads."""
_ASIDE = 1e-3
"""How far from the mode it is then taken: well beyond the step of its differences."""


def _cholesky_of_inverse(curvature: np.ndarray) -> np.ndarray:
    """A square root of the covariance in which the vaguest coordinates move on their own."""
    eigenvalues, axes = np.linalg.eigh(curvature)
    precision = (axes * np.maximum(np.abs(eigenvalues), _WIDEST**-2)) @ axes.T
    order = np.argsort(np.diag(precision), kind="stable")
    lower = np.linalg.cholesky(precision[np.ix_(order, order)])
    root = np.empty_like(lower)
    # Not SciPy's triangular solver, which leaves a thread spinning while the chains need its core.
    root[np.ix_(order, order)] = np.linalg.inv(lower.T)
    return root


def _distance_to_fall(objective: Objective, peak: Peak, directions: np.ndarray) -> np.ndarray:
    """How far along each direction the density falls as a normal's does at `_MATCHED_AT`."""
    distance = np.full(len(directions), _MATCHED_AT)
    low, high = distance / 8, distance * 4
    for _ in range(3):
        fall = peak.value - objective(peak.point + distance[:, None] * directions)[0]
        fall = np.maximum(np.nan_to_num(fall, nan=1e300, posinf=1e300), 1e-9)
        is_inside = fall < _MATCHED_AT**2 / 2
        low, high = np.where(is_inside, distance, low), np.where(is_inside, high, distance)
        # Exact for a parabola. Where the density is far from one, halve the bracket instead.
        guess = distance * _MATCHED_AT / np.sqrt(2 * fall)
        distance = np.where((low <= guess) & (guess <= high), guess, np.sqrt(low * high))
    return distance


def _axes(objective: Objective, peak: Peak) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A root of the covariance, and how far up and down each of its columns the density reaches."""

    def measured(curvature: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        root = _cholesky_of_inverse(curvature)
        up, down = np.split(_distance_to_fall(objective, peak, np.vstack([root.T, -root.T])), 2)
        return root, up, down

    root, up, down = measured(peak.curvature)
    if np.minimum(up, down).max() < _FAR:
        return root, up, down
    # A curve of loadings has a crease where one of them is zero. A mode on it looks like a needle.
    aside = _ASIDE * np.random.default_rng(0).normal(size=len(peak.point))
    return measured(rough_curvature_at(objective, peak.point + aside))


def whitened(problem: Problem) -> Problem:
    """The problem with its sites, centre, mixing matrix and skewness set from the mode."""
    routines = problem.routines
    tape = problem.lower(routines.laplace)

    def padded(points: np.ndarray) -> np.ndarray:
        return np.hstack([points, np.zeros((len(points), problem.latent_size))])

    def objective(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        results = tape(padded(points))
        return results["value"], results.get("gradient", points)

    point, curvature = problem.start, partial(rough_curvature_at, objective)
    has_sites = routines.graph.probits is not None and not problem.design.noiseless
    for rounds in range(_ROUNDS if has_sites else 0):
        before, point = point, maximise(objective, point, 0.05, curvature, iterations=20).point
        if rounds and np.array_equal(point, before):  # the new sites did not move the mode
            break
        for _ in range(2):
            probits = problem.lower(routines.probits)(padded(point[None]))["probits"][0]
            if np.isfinite(probits).all():
                problem = problem.with_data(sites=sites_at(problem.design, probits))
        tape = problem.lower(routines.laplace)
    peak = maximise(objective, point, 0.01, curvature, iterations=50)
    if not np.isfinite(peak.value):
        raise ModelError(
            "The data have no probability at the starting values. Check the fixed "
            "values and priors."
        )
    if not routines.size:
        return problem

    found = tape(padded(peak.point[None]))
    problem = problem.with_data(**{name: found[name][0] for name in routines.scope.modal})
    root, up, down = _axes(objective, peak)
    bend = np.hypot(_MATCHED_AT, 1) - 1
    skewness = np.clip(
        (up - down) / (up + down) * _MATCHED_AT / bend, -_MOST_SKEWNESS, _MOST_SKEWNESS
    )
    return problem.with_data(
        centre=peak.point, mixing=root * (up + down) / (2 * _MATCHED_AT), skewness=skewness
    )
