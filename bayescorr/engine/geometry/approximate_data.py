"""What the data say of each bucket's threshold, as one normal observation of it.

Like the sites, this only shapes coordinates: a poor stand-in slows the sampler, and no more.
"""

import numpy as np
import pytensor.tensor as pt

from bayescorr.distributions.ops import Tensor
from bayescorr.engine.geometry import intercepts
from bayescorr.engine.geometry.scope import Scope
from bayescorr.model.thresholds import standard_ranks
from bayescorr.numerics.cells import cell_terms
from bayescorr.spec.design import Design

_ROUNDS, _STEP = 12, 1e-4
_SETTLED = 0.02
"""In standard errors."""
_BUCKET_PRECISION, _PERIOD_PRECISION = 1 / 0.25**2, 1 / 0.4**2


def _additive_fit(values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """A weighted fit over ``[segment, grade]``: a parabola in the grade, plus segment effects."""
    segments, grades = values.shape
    rank = np.tile(standard_ranks(grades), segments)
    terms = np.column_stack([rank**0, rank, rank**2, np.repeat(np.eye(segments), grades, axis=0)])
    ridge = np.diag(np.r_[0.4, 1, 25, np.full(segments, 4.0)])
    weighted = terms.T * weight.ravel()
    fitted = terms @ np.linalg.solve(weighted @ terms + ridge, weighted @ (values.ravel() + 2))
    return fitted.reshape(values.shape) - 2


def _of_counts(design: Design) -> np.ndarray:
    """Each bucket's working intercept and its weight, from a probit fit with period effects."""
    counts = design.observations.counts
    flat, none = counts.reshape(2, -1), np.zeros(counts[0].size)
    intercept = np.minimum(design.observations.pooled_probits[0], 2.0)
    shift = np.zeros((design.n_periods, design.n_factors))

    def expansion() -> tuple[np.ndarray, np.ndarray]:
        probit = (intercept + design.per_factor(shift)).reshape(1, -1)
        score, above = (cell_terms(probit + h, flat, none)[1] for h in (0, _STEP))
        weight = np.maximum(score - above, 0) / _STEP
        return score.reshape(counts.shape[1:]), weight.reshape(counts.shape[1:])

    for _ in range(_ROUNDS):
        before = intercept
        score, weight = (design.grouped(part).sum(axis=-1) for part in expansion())
        shift += np.clip((score - _PERIOD_PRECISION * shift) / (weight + _PERIOD_PRECISION), -1, 1)
        centre = shift.mean(axis=0)
        shift, intercept = shift - centre, intercept + design.per_factor(centre)
        score, weight = (part.sum(axis=0) for part in expansion())
        weight = weight + 1e-6
        working = intercept + np.clip(score / weight, -1, 1)
        expected = _additive_fit(working, 1 / (1 / weight + 1 / _BUCKET_PRECISION))
        intercept = expected + (working - expected) * weight / (weight + _BUCKET_PRECISION)
        if (np.abs(intercept - before) * np.sqrt(weight)).max() < _SETTLED:
            break
    return np.stack([working, weight])


def observed_thresholds(scope: Scope) -> tuple[Tensor, Tensor]:
    """Each threshold as the data alone would have it, and that value's precision.

    Both hold the factors' mean over the periods at zero, and are over ``[segment, grade]``.
    """
    design, rho = scope.design, scope.part(intercepts.rough_rho)
    factor_variance, noise = rho / (1 - rho), intercepts.noise_variance(scope)
    periods = scope.data("periods_seen", lambda d: d.observations.present.sum(axis=0) + 1e-6)
    if design.is_asymptotic:
        exact = scope.data("exact_rates", lambda d: d.observations.gaussian.sum(axis=0) + 1e-6)
        intercept = scope.data("rough_threshold", lambda d: d.observations.pooled_probits[0])
        intercept = intercept + intercepts.offset_without_defaults(scope)
        censored = 1 - exact / periods
        weight = (exact + 0.5 * (periods > 0.5)) / (noise + censored * factor_variance / 2 + 1e-3)
    else:
        found = scope.data("approximate_data", _of_counts)
        intercept, weight = found[0], found[1]
        # What a period's defaults leave unknown of its factor and noise widens the own shock.
        seen = design.per_factor(design.grouped(weight * factor_variance).sum(axis=1))
        unknown = factor_variance / (1 + seen / design.n_periods)
        if design.model.noise:  # dividing a constant zero sends PyMC 5's rewrites into a loop
            kept = 1 / (1 + weight * noise / periods)
            unknown, weight = unknown + noise * kept, weight * kept
        intercept = intercept * pt.sqrt(1 + unknown)
    return intercept * pt.sqrt(1 - rho) - intercepts.level_of_sample(scope), weight / (1 - rho)
