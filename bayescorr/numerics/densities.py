"""Densities of the variable that a quadrature integrates out.

Each is reached from a grid variable ``y`` of roughly unit scale, through a map that makes its
tails fall at least exponentially.
"""

import math

from bayescorr.numerics.jit import Array, compiled
from bayescorr.numerics.special import LOG_ROOT_TWO_PI, digamma, log_cdf_and_hazard

NORMAL = 0
"""The standard normal."""
STUDENT = 1
"""Student's t with ``shape`` degrees of freedom, scaled to unit variance."""
SKEW_NORMAL = 2
"""The skew-normal with slant ``shape``, shifted and scaled to zero mean and unit variance."""
SCALE = 3
"""``W = sqrt(chi2(shape) / (shape - 2))``: a standard normal over ``W`` is the unit t."""


@compiled
def _student(nu: float, y: float) -> tuple[float, float, float]:
    angle = y / math.sqrt(nu)
    sinh = math.sinh(angle)
    log_spread = math.log1p(sinh * sinh)
    slope = (nu + 1) * sinh * sinh / ((nu - 2) * (1 + sinh * sinh))
    return math.sqrt(nu - 2) * sinh, -nu / 2 * log_spread, (slope - log_spread) / 2


@compiled
def _skew_normal(slant: float, x: float) -> tuple[float, float, float]:
    spread = 1 + slant * slant
    mean = math.sqrt(2 / (math.pi * spread)) * slant
    sd = math.sqrt(1 - mean * mean)
    d_mean = math.sqrt(2 / (math.pi * spread)) / spread
    d_sd = -mean * d_mean / sd
    v = mean + sd * x
    log_cdf, hazard = log_cdf_and_hazard(slant * v)
    score = d_sd / sd + (slant * hazard - v) * (d_mean + d_sd * x) + v * hazard
    return x, math.log(2 * sd) - v * v / 2 + log_cdf, score


@compiled
def _scale(nu: float, y: float) -> tuple[float, float, float]:
    log_ratio = y * math.sqrt(2 / nu)
    excess = math.expm1(log_ratio)
    square = nu / (nu - 2) * (1 + excess)
    score = (log_ratio + nu / (nu - 2) - square) / 2
    return math.sqrt(square), nu / 2 * (log_ratio - excess), score


@compiled
def place_nodes(law: int, shape: float, start: float, step: float, nodes: Array) -> None:
    """Fill the rows of ``nodes`` for the grid ``y = start + step * j``.

    Row 0 is the variable's value, row 1 the log density of ``y``, and row 2 the derivative of
    the variable's log density with respect to ``shape``.
    """
    constant, d_constant = -LOG_ROOT_TWO_PI, 0.0
    half = shape / 2
    if law == STUDENT:
        constant = math.lgamma(half + 0.5) - math.lgamma(half) - math.log(math.pi * shape) / 2
        d_constant = (digamma(half + 0.5) - digamma(half) - 1 / (shape - 2)) / 2
    elif law == SCALE:
        constant = (half - 0.5) * math.log(half) - half - math.lgamma(half)
        d_constant = (math.log(half) - digamma(half)) / 2
    for j in range(nodes.shape[1]):
        y = start + step * j
        if law == NORMAL:
            value, log_density, score = y, -y * y / 2, 0.0
        elif law == STUDENT:
            value, log_density, score = _student(shape, y)
        elif law == SKEW_NORMAL:
            value, log_density, score = _skew_normal(shape, y)
        else:
            value, log_density, score = _scale(shape, y)
        nodes[0, j], nodes[1, j], nodes[2, j] = value, log_density + constant, score + d_constant


@compiled
def stiffness_of(law: int) -> float:
    """Curvature to add to a grid's check, for poles off the real axis that it cannot see."""
    return 0.0 if law == NORMAL else 1.0
