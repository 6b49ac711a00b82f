"""Asset and default correlations between two obligors, for every pair of buckets."""

import numpy as np
import xarray as xr
from scipy.special import ndtr

from bayescorr.errors import ModelError
from bayescorr.numerics.vasicek import default_covariance
from bayescorr.simulation.expectations import gaussian_nodes
from bayescorr.simulation.outcomes import Outcomes
from bayescorr.spec.design import SAMPLE_DIMS, Design

_PAIRS_AT_ONCE = 200_000


class _Pairs:
    """The Gaussian building blocks of each pair of flattened buckets, on the probit scale."""

    def __init__(self, outcomes: Outcomes) -> None:
        design, count = outcomes.design, len(outcomes)
        self.outcomes = outcomes
        self.slope = outcomes.slope.reshape(count, -1)
        self.noise = outcomes.by_bucket("noise").reshape(count, -1) ** 2
        owner = design.per_factor(np.arange(design.n_factors))
        self.owner = np.broadcast_to(owner, design.buckets).ravel()
        self.first, self.second = np.triu_indices(len(self.owner))

    def covariance(self, residual_gain: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """Between two obligors of each pair, and of each bucket's obligor with itself."""
        outcomes = self.outcomes
        factors = outcomes.explained_covariance + outcomes.residual_covariance * residual_gain
        a, b = self.first, self.second
        shared = factors[:, self.owner[a], self.owner[b]] * self.slope[:, a] * self.slope[:, b]
        shared = shared + (a == b) * self.noise[:, a]
        return shared, 1 + shared[:, a == b]

    def standardised(self, shared: np.ndarray, variance: np.ndarray) -> np.ndarray:
        return shared / np.sqrt(variance[:, self.first] * variance[:, self.second])

    def matrix(self, pairs: np.ndarray) -> np.ndarray:
        full = np.empty((len(pairs), len(self.owner), len(self.owner)))
        full[:, self.first, self.second] = full[:, self.second, self.first] = pairs
        return full


def _asset(outcomes: Outcomes) -> np.ndarray:
    pairs = _Pairs(outcomes)
    return pairs.matrix(pairs.standardised(*pairs.covariance(1.0)))


def _default(outcomes: Outcomes) -> np.ndarray:
    pairs, model = _Pairs(outcomes), outcomes.design.model
    a, b = pairs.first, pairs.second
    unrelated = (pairs.owner[a] != pairs.owner[b]) & (not outcomes.design.shares_scale)
    if model.covariates and model.distribution != "normal" and unrelated.any():
        raise ModelError(
            "Default correlations are not offered between independent non-normal factors that "
            "share covariates."
        )
    intercept = outcomes.intercept[..., 0].reshape(len(outcomes), -1)
    spread = np.sqrt(np.einsum("nkk->nk", outcomes.residual_covariance))[:, pairs.owner]
    pd = outcomes.by_bucket("pd").reshape(len(outcomes), -1)
    covariance = np.zeros((len(outcomes), len(a)))
    for weight, mean, gain, scale in gaussian_nodes(outcomes):
        shared, variance = pairs.covariance(gain[..., None])
        probit = (intercept * scale - pairs.slope * spread * mean) / np.sqrt(variance)
        within = default_covariance(
            probit[:, a], probit[:, b], pairs.standardised(shared, variance)
        )
        excess = ndtr(probit) - pd
        covariance += weight * (within + ~unrelated * excess[:, a] * excess[:, b])
    return pairs.matrix(pairs.standardised(covariance, pd * (1 - pd)))


def correlation_matrix(design: Design, parameters: xr.Dataset, kind: str) -> xr.DataArray:
    """The ``"asset"`` or ``"default"`` correlations at each value of the parameters."""
    design.require_built_in(f"The {kind} correlation between buckets")
    if kind == "default" and "pd" not in parameters:
        raise ModelError("These migrations have no default state, so no default correlation.")
    outcomes, compute = Outcomes.of(design, parameters), _asset if kind == "asset" else _default
    labels = design.bucket_labels
    step = max(_PAIRS_AT_ONCE // len(labels) ** 2, 1)
    with np.errstate(invalid="ignore", divide="ignore"):  # a PD of zero has no correlation
        parts = [compute(outcomes.take(slice(i, i + step))) for i in range(0, len(outcomes), step)]
    return as_matrix(design, parameters, np.concatenate(parts), kind)


def as_matrix(
    design: Design, parameters: xr.Dataset, values: np.ndarray, kind: str
) -> xr.DataArray:
    labels = design.bucket_labels
    dim = design.bucket_dims[0] if len(design.bucket_dims) == 1 else "bucket"
    coords = {name: parameters[name].values for name in SAMPLE_DIMS if name in parameters.dims}
    coords |= {dim: np.array(labels, object), f"other_{dim}": np.array(labels, object)}
    values = values.astype(float).reshape([len(labels) for labels in coords.values()])
    return xr.DataArray(values, coords, tuple(coords), name=f"{kind}_correlation")
