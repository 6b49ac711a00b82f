"""How the asset correlation varies between buckets."""

from collections.abc import Callable
from dataclasses import dataclass

import pytensor.tensor as pt

from bayescorr.distributions.base import normal_cdf
from bayescorr.distributions.ops import Tensor
from bayescorr.errors import ModelError
from bayescorr.model.builder import Builder, Dims
from bayescorr.numerics.vasicek import basel_correlation, curve_loading


@dataclass(frozen=True)
class Loadings:
    """Asset correlations over ``dims``."""

    dims: Dims
    at: Callable[[Tensor], Tensor]
    """As a function of the buckets' thresholds, which only a curve looks at."""
    rho_inter: Tensor | None = None


def _level(model: Builder) -> Tensor:
    """The rho that a pool or a curve is centred on."""
    rho = model.parameter("rho_level")
    model.report("loading_level", pt.sqrt(rho))
    return rho


def _about_level(model: Builder) -> Tensor:
    """Each label's slope, ``sqrt(rho / (1 - rho))``, is log-normal about a common level."""
    level, spread = _level(model), model.parameter("loading_spread")
    mean, says = pt.log(level / (1 - level)) / 2, "that of loading_level, loading_spread"
    return pt.sigmoid(2 * model.normal("log_slope", mean, spread, model.design.by_dims, says))


def constant(model: Builder) -> Loadings:
    """Gordy and Heitfield's (2002) restriction R3."""
    rho = model.parameter("rho")
    return Loadings((), lambda _: rho)


def free(model: Builder) -> Loadings:
    """One for each label. By default they share a level, from which they may stray far."""
    dims = model.design.by_dims
    if model.is_hierarchical("rho", dims):
        rho = model.unless_fixed("rho", _about_level(model), dims)
    else:
        rho = model.parameter("rho", dims)
    return Loadings(dims, lambda _: rho)


def pooled(model: Builder) -> Loadings:
    rho = _about_level(model)
    return Loadings(model.design.by_dims, lambda _: rho)


def _curve(model: Builder, curvature: Tensor) -> Loadings:
    """Gordy and Heitfield's (2002) restriction R2."""
    shape = pt.sqrt(_level(model)), model.parameter("loading_slope"), curvature
    return Loadings(model.design.bucket_dims, lambda at: curve_loading(at, *shape) ** 2)


def basel(model: Builder) -> Loadings:
    return Loadings(model.design.bucket_dims, lambda probit: basel_correlation(normal_cdf(probit)))


def has_own_share(model: Builder) -> bool:
    """Whether, under nested factors, each rho is rho_inter plus a hierarchical part of its own."""
    dims = model.design.by_dims
    return model.is_hierarchical("rho", dims) and bool(model.given("rho", dims).free.all())


def is_restricted_nesting(model: Builder) -> bool:
    """Whether rho and rho_inter are each stated, so that the nesting truncates them."""
    choices = model.design.model
    stated = choices.factors == "nested" and "rho_inter" in {*choices.priors, *choices.fixed}
    return stated and not has_own_share(model)


def nested(model: Builder) -> Loadings:
    """A rho for each label, none below ``rho_inter`` (Demey et al. 2004, eq. 10)."""
    dims = model.design.by_dims
    given = model.given("rho", dims)
    if has_own_share(model):
        rho_inter = model.parameter("rho_inter")
        rho = rho_inter + (1 - rho_inter) * _about_level(model)
        return Loadings(dims, lambda _: rho, rho_inter)
    ceiling = min([*given.fixed[~given.free], *given.high])
    if ceiling == 0 or model.given("rho_inter").fixed[0] > ceiling * (1 + 1e-12):
        raise ModelError("Nested factors need every rho above zero and at or above rho_inter.")
    rho = model.parameter("rho", dims)
    if is_restricted_nesting(model):
        rho_inter = model.parameter("rho_inter")
        model.restrict("nesting", rho - rho_inter + 1e-12)
    else:  # which leaves the prior of each rho as it was stated
        model.equations["rho_inter"] = "Uniform(lower=0, upper=the smallest rho)"
        rho_inter = model.uniform("rho_inter", rho.min())
    return Loadings(dims, lambda _: rho, rho_inter)


_STRUCTURES: dict[str, Callable[[Builder], Loadings]] = {
    "constant": constant,
    "free": free,
    "pooled": pooled,
    "linear": lambda model: _curve(model, 0.0),
    "quadratic": lambda model: _curve(model, model.parameter("loading_curvature")),
    "basel": basel,
}


def loadings(model: Builder) -> Loadings:
    """The model's loading structure."""
    choices = model.design.model
    return nested(model) if choices.factors == "nested" else _STRUCTURES[choices.loading](model)
