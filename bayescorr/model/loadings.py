"""How the asset correlation varies between buckets."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from bayescorr.distributions.base import normal_cdf
from bayescorr.distributions.ops import Tensor
from bayescorr.model.design import Design
from bayescorr.model.scope import Scope
from bayescorr.numerics.vasicek import basel_correlation, curve_loading

START = 0.1


@dataclass(frozen=True)
class Loadings:
    """Asset correlations that broadcast over ``[segment, grade]``."""

    dims: tuple[str, ...]
    at: Callable[[Tensor], Tensor]
    """As a function of the buckets' thresholds, which only a curve looks at."""


def _direct(scope: Scope, dims: tuple[str, ...], floor: Tensor | None = None) -> Loadings:
    rho = scope.parameter("rho", dims, START, floor=floor)
    return Loadings(dims, lambda _: rho.reshape(scope.design.grid_shape(dims)))


def _level(scope: Scope) -> Tensor:
    rho = scope.parameter("rho_level", (), START)
    scope.report("loading_level", pt.sqrt(rho))
    return rho


def _slope_information(design: Design) -> np.ndarray:
    """Roughly the information about the log of each label's slope, relative to the others'."""
    other_axis = 1 if design.model.by == "segment" else 0
    from_cells = START * design.observations.information.sum(axis=other_axis)
    if design.model.factors == "single" and not design.model.noise:
        return from_cells
    return from_cells / (1 + from_cells / (2 * design.n_periods))


def _pooled(scope: Scope) -> Loadings:
    """Each label's slope, ``sqrt(rho / (1 - rho))``, is log-normal about a common level."""
    level, dims = _level(scope), scope.design.by_dims
    deviation = scope.deviations("loading", dims, _slope_information)
    rho = pt.sigmoid(pt.log(level / (1 - level)) + 2 * deviation)
    return Loadings(dims, lambda _: rho)


def _curve(scope: Scope, terms: tuple[str, ...]) -> Loadings:
    level = pt.sqrt(_level(scope))
    shape = {"loading_slope": 0.0, "loading_curvature": 0.0}
    for name in terms:
        shape[name] = scope.parameter(name, (), 0.0)
        scope.report(name, shape[name])
    return Loadings(
        scope.design.bucket_dims, lambda at: curve_loading(at, level, *shape.values()) ** 2
    )


def _basel(scope: Scope) -> Loadings:
    return Loadings(scope.design.bucket_dims, lambda probit: basel_correlation(normal_cdf(probit)))


_STRUCTURES: dict[str, Callable[[Scope], Loadings]] = {
    "constant": lambda scope: _direct(scope, ()),
    "free": lambda scope: _direct(scope, scope.design.by_dims),
    "pooled": _pooled,
    "linear": lambda scope: _curve(scope, ("loading_slope",)),
    "quadratic": lambda scope: _curve(scope, ("loading_slope", "loading_curvature")),
    "basel": _basel,
}


def loadings(scope: Scope, rho_inter: Tensor | None) -> Loadings:
    """The model's loading structure; under nested factors, a rho per label above ``rho_inter``."""
    if rho_inter is not None:
        return _direct(scope, scope.design.by_dims, rho_inter)
    return _STRUCTURES[scope.design.model.loading](scope)
