"""Which variables have coordinates of their own kind, and the smaller of those kinds."""

import numpy as np
import pytensor.tensor as pt

from bayescorr.engine.geometry.bounds import TYPICAL_RHO
from bayescorr.engine.geometry.increasing_rows import cut_points, ordered_thresholds
from bayescorr.engine.geometry.intercepts import independent_thresholds
from bayescorr.engine.geometry.multilevel import multilevel_thresholds
from bayescorr.engine.geometry.scope import Placement, Scope
from bayescorr.errors import ModelError
from bayescorr.model.builder import Dims, FromDesign
from bayescorr.model.covariates import beta_dims, explained_share
from bayescorr.model.loadings import has_own_share
from bayescorr.model.thresholds import variable_name
from bayescorr.spec.design import Design


def _partly_centred(scope: Scope, name: str, spread: str, dims: Dims, known: FromDesign) -> None:
    """Centre each of a normal variable's entries to the degree that its data outweigh the prior.

    That avoids the funnel which either the centred or the non-centred form has for some of them.
    ``known`` is about the information that the data hold on each entry.
    """
    information = scope.data(f"{name}_information", lambda design: np.ravel(known(design)))
    width = pt.sqrt(1 + scope.parameter(spread) ** 2 * information)
    scope.standardised[name] = scope.coordinates(scope.design.entry_names(name, dims)) / width
    scope.add_jacobian(-pt.log(width))


def _label_information(design: Design) -> np.ndarray:
    """About the information on the log of each label's slope, were the factor known."""
    return TYPICAL_RHO * design.observations.information.sum(axis=int(design.model.by == "segment"))


def _log_slopes(scope: Scope) -> None:
    def known(design: Design) -> np.ndarray:
        from_cells = _label_information(design)
        if design.model.factors == "single" and not design.model.noise:
            return from_cells
        return from_cells / (1 + from_cells / (2 * design.n_periods))

    _partly_centred(scope, "log_slope", "loading_spread", scope.design.by_dims, known)


def _log_noises(scope: Scope) -> None:
    def known(design: Design) -> np.ndarray:
        seen = design.observations
        if design.is_asymptotic:
            return 2 * seen.gaussian.sum(axis=0)
        signal = 0.05 * seen.information / design.n_periods
        return 2 * seen.present.sum(axis=0) * (signal / (1 + signal)) ** 2

    _partly_centred(scope, "log_noise", "noise_spread", scope.design.bucket_dims, known)


def _factor_effects(scope: Scope) -> None:
    def known(design: Design) -> np.ndarray:
        from_cells = _label_information(design)[:, None] * np.ones(len(design.model.covariates))
        return from_cells / (1 + from_cells / design.n_periods)

    _partly_centred(scope, "factor_effect", "covariate_spread", beta_dims(scope.design), known)


def _pooled_thresholds(scope: Scope) -> None:
    def known(design: Design) -> np.ndarray:
        information = design.observations.information
        if design.model.factors == "single" and not design.model.noise:
            return information
        # A segment's own factor or noise blurs its level, however many obligors it has.
        return information / (1 + information * TYPICAL_RHO / design.n_periods)

    dims = scope.design.bucket_dims
    _partly_centred(scope, variable_name(scope), "threshold_spread", dims, known)


def _thresholds(scope: Scope) -> None:
    design = scope.design
    if design.model.likelihood == "multinomial" and "step" in design.coords:
        cut_points(scope)
    elif design.model.thresholds == "ordered" and design.buckets[1] > 1:
        ordered_thresholds(scope)
    elif design.model.thresholds not in ("free", "ordered", "pooled"):
        return
    elif scope.is_hierarchical("threshold", design.bucket_dims):
        multilevel_thresholds(scope)
    elif design.model.thresholds == "pooled":
        _pooled_thresholds(scope)
    else:
        independent_thresholds(scope)


def _beta(scope: Scope) -> None:
    """Map the whole space onto the ellipsoid where less than all the variance is explained."""
    names = scope.design.entry_names("beta", beta_dims(scope.design))
    count = len(scope.design.model.covariates)
    raw = scope.coordinates(names).reshape((len(names) // count, count))
    total = 1 + explained_share(scope, raw)
    scope.add_jacobian(-(count + 2) / 2 * pt.log(total))
    scope.placed["beta"] = (raw / pt.sqrt(total)).reshape((len(names),))


def _nested_correlations(scope: Scope) -> None:
    """Where each rho has its own prior, it is sampled above rho_inter."""
    if scope.design.model.factors != "nested" or has_own_share(scope):
        return
    rho, inter = scope.given("rho", scope.design.by_dims), scope.given("rho_inter")
    floor = inter.fixed
    if inter.free.all():
        ceiling = np.minimum(inter.high, min([*rho.fixed[~rho.free], *rho.high]))
        if not (inter.low < ceiling).all():
            raise ModelError(f"The bounds of the prior {inter.prior} do not suit rho_inter.")
        floor = scope.within(scope.free_coordinates(inter), inter.low, ceiling)
        scope.placed["rho_inter"] = floor
    if rho.free.any():
        raw = scope.free_coordinates(rho)
        scope.placed["rho"] = scope.within(raw, pt.maximum(rho.low, floor), rho.high)


_VARIABLES: dict[Placement, str] = {
    _thresholds: "threshold pd_probit free_threshold free_pd_probit threshold_mean threshold_slope "
    "threshold_curvature threshold_level segment_effect grade_log_step log_step cut "
    "worst_threshold step_coefficient",
    _nested_correlations: "rho rho_inter",
    _log_slopes: "log_slope",
    _log_noises: "log_noise",
    _factor_effects: "factor_effect",
    _beta: "beta",
}
PLACEMENTS = {name: placement for placement, names in _VARIABLES.items() for name in names.split()}
