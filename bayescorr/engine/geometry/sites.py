"""Quadratic stand-ins for the cells' log-likelihoods.

They only shape the coordinates in which factors are sampled. A poor stand-in slows the sampler
and cannot change the posterior. A site is
``sum(pull * eta) - sum(weight * eta**2) / 2 - sum(tie * diff(eta)**2) / 2``.
"""

import numpy as np
from scipy.special import ndtri

from bayescorr.numerics.cells import cell_terms
from bayescorr.spec.design import Design
from bayescorr.spec.observations import Observations

_STEP = 1e-6
_EXACT = 1e4
"""The weight that stands for a rate without noise."""


def sites_at(design: Design, eta: np.ndarray) -> np.ndarray:
    """``[weight, tie, pull]`` of the expansion at ``eta[cut, period, factor, bucket]``."""
    counts, gaussian = map(
        design.grouped, (design.observations.counts, design.observations.gaussian)
    )
    sites = np.zeros((3, *eta.shape))
    weight, tie, pull = sites
    if design.noiseless:
        weight += _EXACT * gaussian
        return sites

    def score(probits: np.ndarray) -> np.ndarray:
        flat = [array.reshape(len(array), -1) for array in (probits, counts)]
        return cell_terms(*flat, gaussian.ravel())[1].reshape(eta.shape)

    pull += score(eta)
    for cut, unit in enumerate(np.eye(len(eta))[..., None, None, None]):
        curvature = (score(eta - _STEP * unit) - score(eta + _STEP * unit)) / (2 * _STEP)
        weight += curvature
        pull += curvature * eta[cut]
        if cut > 0:
            tie[cut - 1] = -curvature[cut - 1]
    np.maximum(sites[:2], 0.0, out=sites[:2])
    return sites * design.grouped(_trust(design.observations))


def _trust(seen: Observations) -> np.ndarray:
    """Less than one for periods without a default, in a bucket that has hardly any.

    Such a bucket's parameters roam far into the flat side of its likelihood, where a parabola
    would keep pulling at the factor.
    """
    eventful = (seen.present & ~seen.no_defaults).sum(axis=0)
    return np.where(seen.no_defaults & (len(seen.counts) == 2), eventful / (eventful + 1), 1.0)


def first_sites(design: Design) -> np.ndarray:
    """Sites at each cell's own frequencies, shrunk by about one event towards its bucket's."""
    observations = design.observations
    counts = observations.counts
    if observations.bound is not None:
        return sites_at(design, design.grouped(counts[:1] - counts[1:]))
    pooled = counts.sum(axis=1, keepdims=True) + 0.3
    smoothed = counts + pooled / (pooled.sum(axis=0) - pooled.max(axis=0))
    return sites_at(design, design.grouped(ndtri(smoothed.cumsum(axis=0)[:-1] / smoothed.sum(0))))
