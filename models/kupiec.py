"""Kupiec (2009), in PyMC. ``data`` is ``panel.to_xarray()``: default rates by grade.

A rate's probit is a grade's effect a, a period's effect b, and noise whose sd is sigma (eq. 8).
He replaces a zero by a floor. Here it means: below the grade's smallest positive rate.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

CELLS = ("period", "grade")
SAMPLER = {"target_accept": 0.95}
"""For ``pm.sample``."""


def _probit_normal(mean, sigma, size):
    return pm.math.invprobit(pm.Normal.dist(mean, sigma, size=size))


def _rates(data, factor):
    threshold, loading = pm.Normal("threshold", -2, 1.5, dims="grade"), pm.Beta("loading", 1.5, 3)
    sigma = pm.Gamma("sigma", 3, 8, dims="grade")
    a = pm.Deterministic("a", threshold / pt.sqrt(1 - loading**2), dims="grade")
    b = -loading / pt.sqrt(1 - loading**2) * factor
    rates = data["default_rate"].fillna(0.5).values
    bound = np.where(rates > 0, rates, 0.5).min(axis=0)
    pm.Censored(
        "default_rate",
        pm.CustomDist.dist(a + b[:, None], sigma, dist=_probit_normal),
        lower=np.where(rates == 0, bound, -np.inf),
        upper=np.where(rates == 1, 1 - bound, np.inf),
        observed=np.select([rates == 0, rates == 1], [bound, 1 - bound], rates),
        dims=CELLS,
    )


def panel_regression(data):
    """With independent periods, as the Basel formula has them."""
    with pm.Model(coords={dim: data[dim].values for dim in CELLS}) as result:
        _rates(data, pm.Normal("factor", dims="period"))
    return result


def credit_cycle(data):
    """With the autocorrelation that he finds in the factor. The periods are consecutive."""
    with pm.Model(coords={dim: data[dim].values for dim in CELLS}) as result:
        phi = pm.TruncatedNormal("phi", 0.3, 0.3, lower=-1, upper=0.9)
        shock = pt.sqrt(1 - phi**2)
        _rates(data, pm.AR("factor", [phi], shock, init_dist=pm.Normal.dist(), dims="period"))
    return result


model = panel_regression
