"""Newton's method for a log density that can be evaluated at many points at once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

Objective: TypeAlias = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""Values and gradients at each row of a matrix."""

_DIFFERENCE = 1e-5
_LONGEST_STEP = 2.0
_COORDINATES_PER_STEP = 10


@dataclass(frozen=True, eq=False)
class Peak:
    point: np.ndarray
    value: float
    curvature: np.ndarray
    """Minus the Hessian."""
    converged: bool


def curvature_at(objective: Objective, point: np.ndarray) -> np.ndarray:
    """Minus the Hessian, by central differences of the gradient."""
    steps = _DIFFERENCE * np.eye(len(point))
    below, above = np.split(objective(np.concatenate([point - steps, point + steps]))[1], 2)
    return _symmetric(below, above, 2 * _DIFFERENCE)


def rough_curvature_at(objective: Objective, point: np.ndarray) -> np.ndarray:
    """The same by forward differences, at half the cost."""
    gradients = objective(point + _DIFFERENCE * np.eye(len(point) + 1, len(point)))[1]
    return _symmetric(gradients[-1], gradients[:-1], _DIFFERENCE)


def _symmetric(below: np.ndarray, above: np.ndarray, distance: float) -> np.ndarray:
    with np.errstate(invalid="ignore", over="ignore"):
        matrix = np.nan_to_num((below - above) / distance, posinf=0.0, neginf=0.0)
    return (matrix + matrix.T) / 2


def maximise(
    objective: Objective,
    start: np.ndarray,
    tolerance: float,
    curvature: Callable[[np.ndarray], np.ndarray] | None = None,
    iterations: int = 300,
) -> Peak:
    """Climb until a step would gain less than ``tolerance``, damping steps that fail."""
    point, damping = start, 0.0
    value, gradient = (result[0] for result in objective(point[None]))
    if not np.isfinite(value + gradient.sum()):
        return Peak(point, float(value), np.eye(len(point)), False)
    for _ in range(iterations):
        matrix = curvature(point) if curvature else curvature_at(objective, point)
        eigenvalues, axes = np.linalg.eigh(matrix)
        # Absolute values lead away from a saddle; the floor leaves flat directions alone.
        stiffness, slope = np.abs(eigenvalues) + tolerance, axes.T @ gradient
        if slope @ (slope / stiffness) / 2 < tolerance:
            return Peak(point, float(value), matrix, True)
        # The curvature takes an evaluation or two for each coordinate, so it serves several steps.
        taken, failures = 0, 0
        while taken <= len(point) // _COORDINATES_PER_STEP and failures < (1 if taken else 40):
            along = axes.T @ gradient / (stiffness + damping)
            step = axes @ np.clip(along, -_LONGEST_STEP, _LONGEST_STEP)
            trial, trial_gradient = (result[0] for result in objective((point + step)[None]))
            if trial > value and np.isfinite(trial_gradient).all():
                point, value, gradient, damping = point + step, trial, trial_gradient, damping / 10
                taken, failures = taken + 1, 0
            else:
                damping = damping if taken else max(4 * damping, stiffness.min())
                failures += 1
        if not taken:
            # No step gains: the top, if what was promised is within the noise of the objective.
            return Peak(point, float(value), matrix, slope @ (slope / stiffness) < 1e-3)
    return Peak(point, float(value), matrix, False)
