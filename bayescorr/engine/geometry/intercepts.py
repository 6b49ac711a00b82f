"""Coordinates for thresholds that have independent priors.

They are near the intercepts ``threshold / sqrt(1 - rho)``, whose differences the data pin whatever
rho is. Any function of other parameters is valid here; a good one makes sampling faster.
"""

import numpy as np
import pytensor.tensor as pt
from scipy.special import ndtri

from bayescorr.distributions.ops import Tensor
from bayescorr.engine.geometry.scope import Scope
from bayescorr.model.builder import Builder
from bayescorr.model.drift import drift
from bayescorr.model.dynamics import dynamics
from bayescorr.model.factors import factors
from bayescorr.model.loadings import loadings
from bayescorr.model.noise import noise
from bayescorr.spec.design import Design


def rough_rho(scope: Builder) -> Tensor:
    """Over ``[segment, grade]``; a curve is read at the observed rates, not at the thresholds."""
    loading = scope.part(loadings)
    rough = scope.data("rough_threshold", lambda design: design.observations.pooled_probits[0])
    return scope.on_grid(loading.at(rough), loading.dims) * np.ones(scope.design.buckets)


def noise_variance(scope: Builder) -> Tensor:
    sd = scope.part(noise)
    return 0.0 if sd is None else sd * sd


def level_of_sample(scope: Builder) -> Tensor:
    """How far covariates and drift put the panel's thresholds above the long run's, on average."""
    design, level = scope.design, 0.0
    if design.model.covariates:
        explained = scope.part(factors).explained.mean.sum(axis=0) / design.n_periods
        level = -pt.sqrt(scope.part(rough_rho)) * design.per_factor(explained)
    moved = scope.part(drift)
    return level if moved is None else level + moved.sum() / design.n_periods


def _depth_without_defaults(design: Design) -> np.ndarray:
    """How many standard deviations a bucket lies below the point where periods show defaults."""
    seen = design.observations
    share = seen.no_defaults.sum(axis=0) / (seen.present.sum(axis=0) + 1)
    return ndtri(np.maximum(share, 0.5))


def offset_without_defaults(scope: Builder) -> Tensor:
    """Where most periods show no default, the data pin that depth rather than the intercept."""
    rho, softness = scope.part(rough_rho), 0.02 if scope.design.is_asymptotic else 0.3
    variance = rho / (1 - rho) + noise_variance(scope)
    widening = pt.sqrt(variance + softness) - np.sqrt(0.2 + softness)
    return -scope.data("depth_without_defaults", _depth_without_defaults) * widening


def level_stretch(scope: Scope, intercept: Tensor) -> Tensor:
    """What to add to intercepts, so that their level under a factor is stretched about its mode.

    The factor's mean over the periods blurs that level, the more so the higher rho and phi are,
    which would make a funnel. The stretch follows it, so the coordinates keep one spread.
    """
    design, rho = scope.design, scope.part(rough_rho)
    if not set(scope.part(loadings).dims) <= set(design.factor_dims):
        return pt.zeros((1, 1))  # the factor does not move its buckets in step
    weight = scope.data(
        "intercept_level_weight", lambda d: d.grouped(d.observations.information + 0.5)
    )
    total = weight.sum(axis=1)
    unexplained = design.per_factor(1 - scope.part(factors).explained.variance)
    variance = rho / (1 - rho) * unexplained * scope.part(dynamics).variance_of_mean
    level, level_variance = (
        (design.grouped(part) * weight).sum(axis=1) / total for part in (intercept, variance)
    )
    spread = pt.sqrt(level_variance + 1 / total)
    usual = scope.at_mode("intercept_spread", spread)
    excess = (usual > 0) * (spread - usual) / (usual + pt.eq(usual, 0))
    scope.add_jacobian(pt.log1p(excess))
    scope.mode_penalty += pt.log(spread).sum()  # the Jacobian that is to come
    return design.per_factor(excess * (level - scope.at_mode("intercept_level", level)))


def independent_thresholds(scope: Scope) -> None:
    design = scope.design
    given = scope.given("threshold", design.bucket_dims)
    if not given.unbounded:
        return
    raw = scope.free_coordinates(given)
    if given.free.all():  # a fixed threshold would pin the level
        raw = raw.reshape(design.buckets)
        raw = (raw + level_stretch(scope, raw)).reshape(given.free.shape)
    parts = (
        offset_without_defaults(scope),
        pt.sqrt(1 - scope.part(rough_rho)),
        level_of_sample(scope),
    )
    offset, stretch, level = (
        (part * pt.ones(design.buckets)).reshape(given.free.shape)[np.flatnonzero(given.free)]
        for part in parts
    )
    scope.add_jacobian(pt.log(stretch))
    scope.placed["threshold"] = stretch * (offset + raw) - level
