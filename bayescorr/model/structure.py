"""The choices put together: every parameter of a model, before any likelihood."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from bayescorr.distributions.ops import Tensor
from bayescorr.errors import ModelError
from bayescorr.model import factors
from bayescorr.model.covariates import Explained, covariates
from bayescorr.model.dynamics import Dynamics, dynamics
from bayescorr.model.laws import Law, law
from bayescorr.model.loadings import loadings
from bayescorr.model.scope import Scope
from bayescorr.model.spec import Model
from bayescorr.model.thresholds import Guide, thresholds


@dataclass(frozen=True)
class Structure:
    """Given its factor, a bucket's probits are ``intercept - slope * factor + noise * residual``.

    The factor is ``explained.mean + sqrt(1 - explained.variance) * x``, where ``x`` has the
    distribution ``law``, and its Gaussian part has ``linkage`` and ``dynamics``.
    """

    intercept: Tensor
    """Over ``[cut, segment, grade]``."""
    slope: Tensor
    noise: Tensor | None
    law: Law
    linkage: factors.Linkage | None
    dynamics: Dynamics
    explained: Explained
    globally_explained: Explained


def _starts_from_pd(model: Model) -> bool:
    """Whether the threshold structure gives probits of PDs, from which thresholds follow.

    The two are the same numbers under a normal factor without noise.
    """
    if model.distribution == "normal" and not model.noise:
        return False
    given = {*model.priors, *model.fixed}
    wanted = {"pd", "migration"} & given or model.loading == "basel"
    if wanted and ("threshold" in given or model.loading in ("linear", "quadratic")):
        raise ModelError(
            "With noise or a non-normal factor, the PD depends on both the threshold and the "
            "loading. So a prior or fixed value for pd, or loading='basel', cannot be combined "
            "with one for threshold, or with a loading that is a curve in the threshold."
        )
    return bool(wanted)


def _report_thresholds(scope: Scope, cuts: Tensor, cumulative: Tensor) -> None:
    design, dims = scope.design, scope.design.bucket_dims
    migrations = design.model.likelihood == "multinomial"
    if not migrations or design.panel.default_states:
        scope.report("pd", cumulative[0], dims)
    scope.report("threshold", cuts[0], dims)
    if migrations:
        edge = np.ones((1, *design.buckets))
        steps = pt.concatenate([cumulative, edge]) - pt.concatenate([0 * edge, cumulative])
        scope.report("migration", steps[::-1].transpose(1, 2, 0), (*dims, "to_grade"))
        scope.report("cut", cuts[::-1].transpose(1, 2, 0), (*dims, "boundary"))


def assemble(scope: Scope) -> Structure:
    """Add every parameter to the scope."""
    design, model = scope.design, scope.design.model
    rho_inter = factors.inter_correlation(scope)
    loading = loadings(scope, rho_inter)
    rough = scope.data("rough_threshold", lambda design: design.observations.pooled_probits[0])
    rough_rho = loading.at(rough) * np.ones(design.buckets)
    noise, noise_variance = None, 0.0
    if model.noise:
        noise = scope.parameter("noise", design.bucket_dims, 0.3).reshape(design.buckets)
        scope.report("noise", noise, design.bucket_dims)
        noise_variance = noise * noise
    time, swing = dynamics(scope), rough_rho / (1 - rough_rho)
    in_step = set(loading.dims) <= set(design.factor_dims)
    guide = Guide(
        stretch=pt.sqrt(1 - rough_rho),
        variance=swing + noise_variance,
        blur=swing * time.variance_of_mean if in_step else None,
    )
    probits = thresholds(scope, guide)
    rho = loading.at(probits[0])
    slope = pt.sqrt(rho / (1 - rho))
    scope.report("rho", rho, loading.dims)
    scope.report("loading", pt.sqrt(rho), loading.dims)

    explained = whole = covariates(scope)
    linkage = factors.correlated(scope) if model.factors == "correlated" else None
    if rho_inter is not None:
        share = factors.global_share(scope, rho_inter, rho)
        explained = Explained(whole.mean * share, whole.variance * share**2)
        linkage = factors.nested(share * pt.sqrt((1 - whole.variance) / (1 - explained.variance)))
    known = design.per_factor(explained.variance)
    if model.covariates:
        varies = {*loading.dims, *design.factor_dims}
        dims = tuple(dim for dim in design.bucket_dims if dim in varies)
        scope.report("rho_conditional", rho * (1 - known) / (1 - rho * known), dims)

    # Noise and covariates are normal, so in the long run they only widen each obligor's own shock.
    blur = pt.sqrt(1 + noise_variance + slope * slope * known)
    factor_law, blurred_slope = law(scope), slope * pt.sqrt(1 - known) / blur
    if _starts_from_pd(model):
        intercept = blur * factor_law.intercept(probits, blurred_slope)
        cuts = intercept * pt.sqrt(1 - rho)
    else:
        intercept, cuts = probits / pt.sqrt(1 - rho), probits
    _report_thresholds(scope, cuts, factor_law.mean_rate(intercept / blur, blurred_slope))
    if time.persistent:
        scope.report("phi", time.phi)
    return Structure(intercept, slope, noise, factor_law, linkage, time, explained, whole)
