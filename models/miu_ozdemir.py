"""Miu and Ozdemir (2007): one series of finite cohorts under an AR(1) factor, in plain PyMC."""

import numpy as np
import pymc as pm


def model(data):
    """``data`` is ``panel.to_xarray()``: counts for consecutive years."""
    years = np.arange(data.sizes["period"])
    with pm.Model(coords={"period": data["period"].values}) as result:
        pd = pm.Beta("pd", 0.5, 0.5)  # Jeffreys' prior, which is prudent for one series
        threshold = pm.Deterministic("threshold", pm.math.probit(pd))

        # They take both as known.
        loading = pm.Beta("loading", 1.5, 3)
        rho = pm.Deterministic("rho", loading**2)
        phi = pm.TruncatedNormal("phi", 0.3, 0.3, lower=-1, upper=0.9)

        # Eq. 11, written as the series' correlation matrix.
        lag = np.abs(years[:, None] - years)
        factor = pm.MvNormal("factor", 0, cov=phi**lag, dims="period")

        probit = (threshold - loading * factor) / pm.math.sqrt(1 - rho)
        pm.Binomial(  # with the factor integrated out, eqs. 29 and 30
            "defaults",
            n=data["obligors"].fillna(0).values,
            p=pm.math.invprobit(probit),
            observed=data["defaults"].fillna(0).values,
            dims="period",
        )
    return result
