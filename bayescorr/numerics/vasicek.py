"""Closed forms of the Gaussian one-factor model."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr, roots_legendre

_NODES, _WEIGHTS = roots_legendre(48)
_FEW = 1000
"""For so few values, all the nodes are taken at once."""


def conditional_pd(threshold: ArrayLike, rho: ArrayLike, factor: ArrayLike) -> NDArray[np.float64]:
    """Default probability given the systematic factor (Gordy and Heitfield 2002, eq. 6)."""
    threshold, rho, factor = (np.asarray(value, float) for value in (threshold, rho, factor))
    return ndtr((threshold - np.sqrt(rho) * factor) / np.sqrt(1 - rho))


def default_covariance(
    first: ArrayLike, second: ArrayLike, correlation: ArrayLike
) -> NDArray[np.float64]:
    """Joint default probability of two thresholds, less the product of their PDs.

    The derivative of the bivariate normal distribution in its correlation is its density, so the
    covariance is an integral of that density; nothing cancels, however small the PDs.
    """
    a, b = np.asarray(first, dtype=float), np.asarray(second, dtype=float)
    top = np.asarray(np.arcsin(correlation))
    total = np.zeros(np.broadcast_shapes(a.shape, b.shape, top.shape))
    a, b, at_once = a[..., None], b[..., None], len(_NODES) if total.size < _FEW else 1
    for first_node in range(0, len(_NODES), at_once):
        nodes = slice(first_node, first_node + at_once)
        sine = np.sin(top[..., None] * (_NODES[nodes] + 1) / 2)
        density = np.exp((2 * a * b * sine - a * a - b * b) / (2 * (1 - sine * sine)))
        total += (density * _WEIGHTS[nodes]).sum(axis=-1)
    return total * top / (4 * np.pi)


def basel_correlation(pd: Any) -> Any:
    """The corporate asset correlation of the Basel IRB formula, for an array or a tensor."""
    weight = np.expm1(-50 * pd) / np.expm1(-50.0)
    return 0.12 * weight + 0.24 * (1 - weight)


def curve_loading(threshold: Any, level: Any, slope: Any, curvature: Any) -> Any:
    """Restriction R2 of Gordy and Heitfield (2002), up to its sign, for arrays or tensors.

    The index is expanded about a threshold of -2 (a PD of 2.3%), where the loading is ``level``.
    """
    distance = threshold + 2
    index = np.tan(np.pi / 2 * level) + (slope + curvature * distance) * distance
    return 2 / np.pi * np.arctan(index)
