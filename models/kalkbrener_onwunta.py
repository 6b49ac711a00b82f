"""Kalkbrener and Onwunta (2009): sectors by grades, with correlated factors, in plain PyMC."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt


def correlation_matrix(size):
    """An LKJ matrix, from its partial correlations, turned towards a common correlation."""
    rows, columns = np.tril_indices(size, -1)
    shape = size + (size - 2 - columns) / 2  # of LKJ(eta=size)
    partial = pt.eye(size)[rows, columns].set(2 * pm.Beta("partial_correlation", shape, shape) - 1)
    left = pt.log1p(-((partial * np.tri(size, k=-1)) ** 2)) @ np.triu(np.ones((size, size)), 1)
    root = partial * pt.exp(left / 2)
    common = pm.Uniform("common_correlation", -1 / (size - 1), 1)
    root += (pt.sqrt((1 + (size - 1) * common) / (1 - common)) - 1) * root.mean(axis=0)
    root /= pt.sqrt((root**2).sum(axis=1, keepdims=True))
    return root @ root.T


def model(data):
    """``data`` is ``panel.to_xarray()``: counts by period, segment (three or more) and grade."""
    dims, rank = ("period", "segment", "grade"), np.arange(data.sizes["grade"])
    rank = (rank - rank.mean()) / rank.std()
    coords = {dim: data[dim].values for dim in dims} | {"other_segment": data["segment"].values}
    with pm.Model(coords=coords) as result:
        curve = pm.Normal("threshold_mean", -2, 1.5) + pm.Normal("threshold_slope", 0, 1) * rank
        spread = pm.Gamma("grade_spread", 2, 8)
        if len(rank) > 3:
            spread *= pm.math.exp(pm.Normal("log_grade_scale", 0, 0.8, dims="grade"))  # heavy tails
            curve += pm.Normal("threshold_curvature", 0, 0.2) * (rank**2 - 1)
        by_grade = pm.Normal("threshold_level", curve, spread, dims="grade")
        spread = pm.HalfNormal("threshold_spread", 0.5)
        threshold = pm.Normal("threshold", by_grade, spread, dims=dims[1:])
        pm.Deterministic("pd", pm.math.invprobit(threshold), dims=dims[1:])

        level = pm.Beta("loading_level", 1.5, 3)
        typical, spread = pt.log(level / pt.sqrt(1 - level**2)), pm.Gamma("loading_spread", 3, 9)
        log_slope = pm.Normal("log_slope", typical, spread, dims="segment")
        rho = pm.Deterministic("rho", pt.sigmoid(2 * log_slope), dims="segment")[:, None]

        matrix = correlation_matrix(data.sizes["segment"])
        matrix = pm.Deterministic("factor_correlation", matrix, dims=("segment", "other_segment"))
        factor = pm.MvNormal("factor", 0, cov=matrix, dims=dims[:2])  # eq. 20

        probit = (threshold - pt.sqrt(rho) * factor[:, :, None]) / pt.sqrt(1 - rho)
        n, defaults = (data[name].fillna(0).values for name in ("obligors", "defaults"))
        pm.Binomial(
            "defaults", n, pm.math.invprobit(probit), observed=defaults, dims=dims
        )  # eq. 22
    return result
