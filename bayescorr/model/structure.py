"""The choices put together: every parameter of a model, before any likelihood."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from bayescorr.distributions.ops import Tensor
from bayescorr.model import smooth, thresholds
from bayescorr.model.builder import Builder
from bayescorr.model.covariates import Explained, covariates
from bayescorr.model.cuts import cuts
from bayescorr.model.distribution import Law, law
from bayescorr.model.drift import drift
from bayescorr.model.dynamics import Dynamics, dynamics
from bayescorr.model.factors import Linkage, factors
from bayescorr.model.loadings import loadings
from bayescorr.model.noise import noise

_THRESHOLDS = {
    "free": thresholds.free,
    "ordered": thresholds.ordered,
    "pooled": thresholds.pooled,
    "smooth": smooth.thresholds,
}
_ORDER = (
    "rho_inter loading_level loading_spread loading_slope loading_curvature noise threshold_level "
    "threshold_spread rho loading beta factor_correlation rho_conditional nu skew pd threshold "
    "migration cut phi"
).split()
"""In which results list the variables; any others follow."""


@dataclass(frozen=True)
class Structure:
    """Given its factor, a bucket's probits are ``intercept - slope * factor + noise * residual``.

    The factor is ``explained.mean + sqrt(1 - explained.variance) * x``, where ``x`` has the
    distribution ``law``, and its Gaussian part has ``linkage`` and ``dynamics``.
    """

    intercept: Tensor
    """Over ``[cut, period, segment, grade]``, with one period unless the thresholds drift."""
    slope: Tensor
    noise: Tensor | None
    law: Law
    linkage: Linkage | None
    dynamics: Dynamics
    explained: Explained
    globally_explained: Explained


def _probits(model: Builder) -> Tensor:
    """What the threshold structure gives, over ``[cut, segment, grade]``, default first."""
    design = model.design
    if design.model.likelihood == "multinomial":
        return cuts(model).transpose(2, 0, 1)
    return _THRESHOLDS[design.model.thresholds](model).reshape((1, *design.buckets))


def _report_cuts(model: Builder, values: Tensor) -> Tensor:
    design, dims = model.design, model.design.bucket_dims
    threshold = model.report("threshold", values[0], dims)
    if design.model.likelihood != "multinomial":
        return threshold.reshape(values.type.shape)
    reported = model.report("cut", values[::-1].transpose(1, 2, 0), (*dims, "boundary"))
    return reported.reshape((*design.buckets, values.type.shape[0])).transpose(2, 0, 1)[::-1]


def _report_probabilities(model: Builder, cumulative: Tensor) -> None:
    design, dims = model.design, model.design.bucket_dims
    migrations = design.model.likelihood == "multinomial"
    if not migrations or design.panel.default_states:
        model.report("pd", cumulative[0], dims)
    if migrations:
        edge = np.ones((1, *design.buckets))
        steps = pt.concatenate([cumulative, edge]) - pt.concatenate([0 * edge, cumulative])
        model.report("migration", steps[::-1].transpose(1, 2, 0), (*dims, "to_grade"))


def assemble(model: Builder) -> Structure:
    """Add every parameter to the model."""
    design = model.design
    loading, residual_sd, time = model.part(loadings), model.part(noise), model.part(dynamics)
    linked, factor_law, moved = model.part(factors), model.part(law), model.part(drift)
    probits, from_pd = _probits(model), thresholds.are_pd_probits(design)
    if not from_pd:
        probits = _report_cuts(model, probits)
    rho = model.on_grid(model.report("rho", loading.at(probits[0]), loading.dims), loading.dims)
    model.report("loading", pt.sqrt(rho), loading.dims)
    slope, known = pt.sqrt(rho / (1 - rho)), design.per_factor(linked.explained.variance)
    if design.model.covariates:
        dims = tuple(d for d in design.bucket_dims if d in {*loading.dims, *design.factor_dims})
        model.report("rho_conditional", rho * (1 - known) / (1 - rho * known), dims)

    # Noise and covariates are normal, so in the long run they only widen each obligor's own shock.
    own_sd = pt.sqrt(1 + (0.0 if residual_sd is None else residual_sd**2) + slope * slope * known)
    unexplained_slope = slope * pt.sqrt(1 - known) / own_sd
    if from_pd:
        matched = own_sd * factor_law.intercept(probits, unexplained_slope)
        probits = _report_cuts(model, matched * pt.sqrt(1 - rho))
    today = probits / pt.sqrt(1 - rho)
    _report_probabilities(model, factor_law.mean_rate(today / own_sd, unexplained_slope))
    intercept = today[:, None]
    if moved is not None:
        intercept = intercept + moved[:, None, None] / pt.sqrt(1 - rho)
    model.refuse_unused()
    model.reported = {n: model.reported[n] for n in _ORDER if n in model.reported} | model.reported
    whole = model.part(covariates)
    return Structure(
        intercept, slope, residual_sd, factor_law, linked.linkage, time, linked.explained, whole
    )
