"""Gordy and Heitfield (2002), MLE3: one factor and one loading for all grades, in plain PyMC."""

import numpy as np
import pymc as pm


def model(data):
    """``data`` is ``panel.to_xarray()``: counts by period and grade, with four grades or more."""
    rank = np.arange(data.sizes["grade"])
    rank = (rank - rank.mean()) / rank.std()
    with pm.Model(coords={dim: data[dim].values for dim in ("period", "grade")}) as result:
        # The thresholds scatter about a curve. Separate priors on them would add up.
        mean = pm.Normal("threshold_mean", -2, 1.5)
        slope = pm.Normal("threshold_slope", 0, 1)
        curvature = pm.Normal("threshold_curvature", 0, 0.2)
        curve = mean + slope * rank + curvature * (rank**2 - 1)
        scale = pm.math.exp(pm.Normal("log_grade_scale", 0, 0.8, dims="grade"))  # heavy tails
        spread = pm.Gamma("grade_spread", 2, 8) * scale
        threshold = pm.Normal("threshold", curve, spread, dims="grade")
        pm.Deterministic("pd", pm.math.invprobit(threshold), dims="grade")

        loading = pm.Beta("loading", 1.5, 3)  # restriction R3
        rho = pm.Deterministic("rho", loading**2)
        factor = pm.Normal("factor", 0, 1, dims="period")  # restriction R1

        probit = (threshold - loading * factor[:, None]) / pm.math.sqrt(1 - rho)  # eq. 6
        pm.Binomial(  # eq. 7; with the factor integrated out, eq. 10
            "defaults",
            n=data["obligors"].fillna(0).values,
            p=pm.math.invprobit(probit),
            observed=data["defaults"].fillna(0).values,
            dims=("period", "grade"),
        )
    return result
