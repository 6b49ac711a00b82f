"""Gordy and Heitfield (2002), in PyMC. ``data`` is ``panel.to_xarray()``: counts by grade.

Grade g has the threshold gamma and the loading w on the factor X. With ``marginal=True``, X is
integrated out by quadrature, as in their likelihood; otherwise it is sampled.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayescorr.distributions import BinomialMixture

CELLS = ("period", "grade")
SAMPLER = {"target_accept": 0.95}
"""For ``pm.sample``."""


def _model(data):
    return pm.Model(coords={dim: data[dim].values for dim in CELLS})


def _thresholds():
    gamma = pm.Normal("gamma", -2, 1.5, dims="grade")
    pm.Deterministic("pd", pm.math.invprobit(gamma), dims="grade")
    return gamma


def _defaults(data, gamma, w, marginal, alone=False):
    n, d = (data[name].fillna(0).values.astype(int) for name in ("obligors", "defaults"))
    if marginal:  # eq. 10
        return BinomialMixture("defaults", n, gamma, w, observed=d, dims=CELLS)
    X = pm.Normal("X", dims=CELLS) if alone else pm.Normal("X", dims="period")[:, None]
    p = pm.math.invprobit((gamma - w * X) / pt.sqrt(1 - w**2))  # eq. 6
    return pm.Binomial("defaults", n, p, observed=d, dims=CELLS)  # eq. 7


def mle1(data):
    """Each grade alone, with a factor and a loading of its own (eq. 9)."""
    with _model(data) as result:
        w = pm.Beta("w", 1.5, 3, dims="grade")
        _defaults(data, _thresholds(), w, marginal=False, alone=True)
    return result


def mle2(data, marginal=False):
    """One factor, and a loading for each grade (restriction R1)."""
    with _model(data) as result:
        _defaults(data, _thresholds(), pm.Beta("w", 1.5, 3, dims="grade"), marginal)
    return result


def index(data, marginal=False, quadratic=False):
    """One factor, with a loading that is a function of the threshold (restriction R2)."""
    with _model(data) as result:
        gamma = _thresholds()
        # The priors are about a threshold of -2, which lies among the data.
        level = pm.Beta("level", 1.5, 3)
        slope = pm.Normal("slope", 0, 0.25)
        curvature = pm.Normal("curvature", 0, 0.1) if quadratic else 0.0
        value = pt.tan(np.pi / 2 * level) + slope * (gamma + 2) + curvature * (gamma + 2) ** 2
        w = pm.Deterministic("w", 2 / np.pi * pt.arctan(value), dims="grade")
        _defaults(data, gamma, w, marginal)
    return result


def mle3(data, marginal=False):
    """One factor, and one loading for all grades (restriction R3)."""
    with _model(data) as result:
        _defaults(data, _thresholds(), pm.Beta("w", 1.5, 3), marginal)
    return result


model = mle3
