"""Kupiec (2009): rates with a grade effect, a period effect and noise, in plain PyMC."""

import numpy as np
import pymc as pm
from scipy.special import ndtri


def model(data):
    """``data`` is ``panel.to_xarray()``: rates by period and grade, with no cell missing."""
    rates, rank = data["default_rate"].values, np.arange(data.sizes["grade"])
    rank = (rank - rank.mean()) / rank.std()
    # Where he replaces a zero by a floor, here it means: below the grade's smallest positive rate.
    bound = ndtri(np.where(rates > 0, rates, 0.5).min(axis=0))
    with pm.Model(coords={dim: data[dim].values for dim in ("period", "grade")}) as result:
        curve = pm.Normal("threshold_mean", -2, 1.5) + pm.Normal("threshold_slope", 0, 1) * rank
        spread = pm.Gamma("grade_spread", 2, 8)
        if len(rank) > 3:
            spread *= pm.math.exp(pm.Normal("log_grade_scale", 0, 0.8, dims="grade"))  # heavy tails
            curve += pm.Normal("threshold_curvature", 0, 0.2) * (rank**2 - 1)
        threshold = pm.Normal("threshold", curve, spread, dims="grade")

        loading = pm.Beta("loading", 1.5, 3)
        rho = pm.Deterministic("rho", loading**2)
        factor = pm.Normal("factor", 0, 1, dims="period")

        level, spread = pm.Gamma("noise_level", 3, 8), pm.Gamma("noise_spread", 3, 10)
        log_noise = pm.Normal("log_noise", pm.math.log(level), spread, dims="grade")
        noise = pm.Deterministic("noise", pm.math.exp(log_noise), dims="grade")
        widened = threshold / pm.math.sqrt(1 + (1 - rho) * noise**2)
        pm.Deterministic("pd", pm.math.invprobit(widened), dims="grade")

        probit = (threshold - loading * factor[:, None]) / pm.math.sqrt(1 - rho)
        pm.Censored(  # eq. 8, on the probits of the rates
            "default_rate",
            pm.Normal.dist(probit, noise),
            lower=np.where(rates == 0, bound, -np.inf),
            upper=np.where(rates == 1, -bound, np.inf),
            observed=np.select([rates == 0, rates == 1], [bound, -bound], ndtri(rates)),
            dims=("period", "grade"),
        )
    return result
