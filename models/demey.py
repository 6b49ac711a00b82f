"""Demey et al. (2004): a global factor and one for each sector, in plain PyMC."""

import pymc as pm


def model(data):
    """``data`` is ``panel.to_xarray()``: counts by period and segment."""
    with pm.Model(coords={dim: data[dim].values for dim in ("period", "segment")}) as result:
        mean, spread = pm.Normal("threshold_mean", -2, 1.5), pm.Gamma("segment_spread", 2, 4)
        threshold = pm.Normal("threshold", mean, spread, dims="segment")
        pm.Deterministic("pd", pm.math.invprobit(threshold), dims="segment")

        # Eq. 10: every pair of sectors shares rho_inter, and each adds a part of its own.
        rho_inter = pm.Beta("rho_inter", 0.5, 4)
        level = pm.Beta("loading_level", 1.5, 3)
        typical = pm.math.log(level / pm.math.sqrt(1 - level**2))
        log_slope = pm.Normal(
            "log_slope", typical, pm.Gamma("loading_spread", 3, 9), dims="segment"
        )
        own = pm.math.sigmoid(2 * log_slope)
        rho = pm.Deterministic("rho", rho_inter + (1 - rho_inter) * own, dims="segment")

        # Eq. 12, with a sector's two factors combined into one of unit variance.
        share = pm.math.sqrt(rho_inter / rho)
        common = pm.Normal("global_factor", 0, 1, dims="period")
        factor = pm.Normal(
            "factor",
            share * common[:, None],
            pm.math.sqrt(1 - share**2),
            dims=("period", "segment"),
        )

        probit = (threshold - pm.math.sqrt(rho) * factor) / pm.math.sqrt(1 - rho)
        pm.Binomial(  # with the factors integrated out, eq. 14
            "defaults",
            n=data["obligors"].fillna(0).values,
            p=pm.math.invprobit(probit),
            observed=data["defaults"].fillna(0).values,
            dims=("period", "segment"),
        )
    return result
