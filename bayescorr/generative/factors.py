"""The systematic factors as random variables, over ``[period, factor]``."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pytensor.tensor as pt

from bayescorr.compat import pm
from bayescorr.distributions.ops import Tensor
from bayescorr.model.builder import Dims
from bayescorr.model.covariates import Explained
from bayescorr.model.structure import Structure
from bayescorr.spec.design import Design

Draw: TypeAlias = Callable[..., Tensor]
"""``draw(name, family, dims, *arguments, **options)``: a variable, named in a model or not."""


@dataclass(frozen=True)
class Distribution:
    """A PyMC class with its arguments."""

    family: Any
    arguments: tuple[Any, ...]
    options: dict[str, Any]

    def drawn(self, draw: Draw, name: str, dims: Dims) -> Tensor:
        return draw(name, self.family, dims, *self.arguments, **self.options)


def _of(family: Any, *arguments: Any, **options: Any) -> Distribution:
    return Distribution(family, arguments, options)


def takes_new_periods(design: Design) -> bool:
    """Whether nothing but the data's own shape ties the model to the panel's periods."""
    model = design.model
    is_dated = model.covariates or model.breaks or model.has_trend
    has_gaps = model.dynamics == "ar1" and (design.gaps != 1).any()
    is_whole = design.noiseless or model.integration == "marginal"
    return not (is_dated or has_gaps or is_whole or design.has_scale)


def n_periods(design: Design) -> Any:
    """Where the model `takes_new_periods`, the length that ``pm.set_data`` changes."""
    if takes_new_periods(design):
        return pm.modelcontext(None).dim_lengths["period"]
    return design.n_periods


def shape_of(design: Design, dims: Dims) -> tuple[Any, ...]:
    return tuple(n_periods(design) if dim == "period" else len(design.coords[dim]) for dim in dims)


def unnamed(design: Design) -> Draw:
    def draw(_: str, family: Any, dims: Dims, *arguments: Any, **options: Any) -> Tensor:
        options.pop("default_transform", None)
        return family.dist(*arguments, shape=design.shape_of(dims), **options)

    return draw


def _root_of_chi_square(nu: Tensor, size: Tensor) -> Tensor:
    return pt.sqrt(pm.Gamma.dist(nu / 2, nu / 2 - 1, size=size))


def _rescaled(mean: Tensor, sd: Tensor, over_time: Tensor, size: Tensor) -> Tensor:
    across = np.eye(mean.type.shape[1])
    return mean + sd * pm.MatrixNormal.dist(pt.zeros_like(mean), rowchol=over_time, colchol=across)


def _time_cholesky(design: Design, structure: Structure) -> Tensor:
    """Of the AR(1)'s correlations: each shock, decayed to each later period."""
    phi = pt.as_tensor(structure.dynamics.phi)
    if takes_new_periods(design):
        times = pt.arange(n_periods(design))
        shocks = pt.switch(times > 0, 1 - phi**2, 1.0)
    else:
        times, shocks = pt.as_tensor(design.steps), structure.dynamics.innovation_variance.T
    lag = times[:, None] - times
    return pt.switch(lag > 0, phi ** pt.maximum(lag, 1), pt.eq(lag, 0)) * pt.sqrt(shocks)


def _gaussian(
    design: Design, structure: Structure, mean: Tensor, sd: Tensor, across: Tensor, dims: Dims
) -> Distribution:
    """With the model's dynamics, and the correlation matrix ``across`` between the factors."""
    shape = (n_periods(design), int(np.prod(design.shape_of(dims))))
    mean, by_period_and_factor = mean + pt.zeros(shape), min(sd.type.shape) > 1
    across = None if across is None else pt.linalg.cholesky(across)
    if not structure.dynamics.persistent:
        if across is not None:
            return _of(pm.MvNormal, mu=mean, chol=sd[:, :, None] * across)
        return _of(pm.Normal, mean, sd) if dims else _of(pm.Normal, mean[:, 0], sd[:, 0])
    over_time = _time_cholesky(design, structure)
    if not dims:
        return _of(pm.MvNormal, mu=mean[:, 0], chol=sd * over_time)
    if by_period_and_factor and across is None and not design.shares_scale:
        signature = "(t,k),(t,k),(t,t)->(t,k)"
        return _of(pm.CustomDist, mean, sd, over_time, dist=_rescaled, signature=signature)
    # Here sd is a column times a row.
    rows, columns = sd[:, :1] / sd[0, 0], (sd[0] + pt.zeros(shape[1]))[:, None]
    columns = columns * (np.eye(shape[1]) if across is None else across)
    return _of(pm.MatrixNormal, mu=mean, rowchol=rows * over_time, colchol=columns)


def _unlinked(design: Design, structure: Structure, mean: Tensor, sd: Tensor) -> Distribution:
    """A t or skew-normal factor with the given mean and sd."""
    shape = structure.law.shape
    mean, sd = (mean, sd) if design.factor_dims else (mean[:, 0], sd[:, 0])
    if design.model.distribution == "t":
        return _of(pm.StudentT, nu=shape, mu=mean, sigma=sd * pt.sqrt(1 - 2 / shape))
    offset = np.sqrt(2 / np.pi) * shape / pt.sqrt(1 + shape**2)
    width = sd / pt.sqrt(1 - offset**2)
    return _of(pm.SkewNormal, alpha=shape, mu=mean - width * offset, sigma=width)


def _explained_mean(design: Design, explained: Explained) -> Tensor:
    """Without covariates it is the same in every period, so one row serves any number of them."""
    if takes_new_periods(design):
        return pt.specify_broadcastable(explained.mean[:1], 0)
    return explained.mean


def parents(design: Design, structure: Structure, draw: Draw) -> tuple[Tensor, Tensor]:
    """The t's scale and the global factor, each by period; one and zero if the model has none."""
    scale, common = (pt.constant(np.full((1, 1), value)) for value in (1.0, 0.0))
    if design.has_scale:
        dims = ("period", *(() if design.shares_scale else design.factor_dims))
        positive = {"default_transform": pm.distributions.transforms.log}
        nu = structure.law.shape
        scale = draw("scale", pm.CustomDist, dims, nu, dist=_root_of_chi_square, **positive)
        scale = scale.reshape((design.n_periods, int(np.prod(design.shape_of(dims[1:])))))
    if design.model.factors == "nested":
        whole = structure.globally_explained
        sd = pt.sqrt(1 - whole.variance) / scale
        mean = _explained_mean(design, whole)
        law = _gaussian(design, structure, mean, sd, None, ())
        drawn = law.drawn(draw, "global_factor", ("period",))
        common = (drawn.reshape((n_periods(design), 1)) - mean) / sd
    return scale, common


def factor_law(design: Design, structure: Structure, scale: Tensor, common: Tensor) -> Distribution:
    """Of the factors, given their `parents`."""
    mean, linkage = _explained_mean(design, structure.explained), structure.linkage
    sd = pt.sqrt(1 - structure.explained.variance) / scale
    if design.model.distribution != "normal" and not design.has_scale:
        return _unlinked(design, structure, mean, sd)
    if design.model.factors == "nested" and linkage is not None:
        mean, sd, linkage = mean + sd * linkage.common * common, sd * linkage.own, None
    across = None if linkage is None else linkage.correlation
    return _gaussian(design, structure, mean, sd, across, design.factor_dims)
