"""Miu and Ozdemir (2007), in PyMC. ``data`` is ``panel.to_xarray()``.

A portfolio has the default point DP, the probit of its long-run PD, and the loading R on the factor
P. They take the correlations as known, and here those have priors.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayescorr.distributions import AR1BinomialMixture, CorrelatedVasicek

SAMPLER = {"target_accept": 0.95}
"""For ``pm.sample``."""


def joint(data, related=True):
    """The rates of two segments that partly overlap, such as an internal and an external series.

    Each rate reveals its factor, so none is sampled (eqs. 15 to 20). If the factors are not
    ``related``, each series is on its own (eq. 7).
    """
    cells, rates = ("period", "segment"), data["default_rate"]
    with pm.Model(coords={dim: data[dim].values for dim in cells}) as result:
        DP, R = pm.Normal("DP", -2, 1.5, dims="segment"), pm.Beta("R", 1.5, 3, dims="segment")
        pm.Deterministic("pd", pm.math.invprobit(DP), dims="segment")
        between = pm.Uniform("between", -1, 1) if related else 0.0
        correlation = np.eye(2) + between * (1 - np.eye(2))
        present, observed = rates.notnull().values, rates.fillna(0.5).values
        CorrelatedVasicek(
            "default_rate", DP, R, correlation, present, observed=observed, dims=cells
        )
    return result


def finite_cohorts(data, marginal=False):
    """The counts of one series in consecutive years, under an AR(1) factor (eqs. 11 and 29).

    With ``marginal=True``, P is integrated out by a filter; otherwise it is sampled.
    """
    n, d = (data[name].fillna(0).values.astype(int) for name in ("obligors", "defaults"))
    cells = data["defaults"].dims  # the period, and perhaps the series' one grade or segment
    with pm.Model(coords={dim: data[dim].values for dim in cells} | {"bucket": [0]}) as result:
        DP, R = pm.Normal("DP", -2, 1.5), pm.Beta("R", 1.5, 3)
        pm.Deterministic("pd", pm.math.invprobit(DP))
        beta = pm.TruncatedNormal("beta", 0.3, 0.3, lower=-1, upper=0.9)
        if marginal:
            outcome = {"observed": d.reshape(-1, 1), "dims": (*cells, "bucket")[:2]}
            AR1BinomialMixture("defaults", n.reshape(-1, 1), DP, R, beta, **outcome)
            return result
        P = pm.AR("P", [beta], pt.sqrt(1 - beta**2), init_dist=pm.Normal.dist(), dims="period")
        p = pm.math.invprobit((DP - R * P) / pt.sqrt(1 - R**2))
        pm.Binomial("defaults", n, p.reshape(n.shape), observed=d, dims=cells)
    return result


def model(data):
    """Whichever suits the data."""
    return finite_cohorts(data) if "defaults" in data else joint(data)
