"""Demey et al. (2004), in PyMC. ``data`` is ``panel.to_xarray()``: counts by segment.

Sector c has the threshold B and the correlation rho within it. Any two sectors have rho_inter. With
``marginal=True`` the factors are integrated out by quadrature; otherwise they are sampled.
"""

import pymc as pm
import pytensor.tensor as pt

from bayescorr.distributions import NestedBinomialMixture

CELLS = ("period", "segment")
SAMPLER = {"target_accept": 0.95}
"""For ``pm.sample``."""


def nested(data, marginal=False):
    """A global factor X, and a factor X_c for each sector (eq. 12)."""
    n, d = (data[name].fillna(0).values.astype(int) for name in ("obligors", "defaults"))
    with pm.Model(coords={dim: data[dim].values for dim in CELLS} | {"bucket": [0]}) as result:
        B = pm.Normal("B", -2, 1.5, dims="segment")
        pm.Deterministic("pd", pm.math.invprobit(B), dims="segment")
        # Eq. 10: no sector's correlation is below rho_inter, so each adds a share of the rest.
        rho_inter = pm.Beta("rho_inter", 1, 1 + 4 * n.shape[1])
        share = pm.Beta("share", 1, 4, dims="segment")
        rho = pm.Deterministic("rho", rho_inter + (1 - rho_inter) * share, dims="segment")
        if marginal:  # eq. 14, whose sectors have one bucket each
            by_sector = B[:, None], pt.sqrt(rho)[:, None], pt.sqrt(rho_inter / rho)[:, None]
            outcome = {"observed": d[..., None], "dims": (*CELLS, "bucket")}
            NestedBinomialMixture("defaults", n[..., None], *by_sector, **outcome)
        else:
            X, X_c = pm.Normal("X", dims="period"), pm.Normal("X_c", dims=CELLS)
            systematic = pt.sqrt(rho_inter) * X[:, None] + pt.sqrt(rho - rho_inter) * X_c
            p = pm.math.invprobit((B - systematic) / pt.sqrt(1 - rho))
            pm.Binomial("defaults", n, p, observed=d, dims=CELLS)
    return result


model = nested
