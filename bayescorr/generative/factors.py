"""The systematic factors as random variables, over ``[period, factor]``."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pytensor.tensor as pt

from bayescorr.compat import pm
from bayescorr.distributions.ops import Tensor
from bayescorr.model.builder import Dims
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
    times = design.steps
    lag = times[:, None] - times
    decay = pt.switch(lag > 0, structure.dynamics.phi ** np.maximum(lag, 1), lag == 0)
    return decay * pt.sqrt(structure.dynamics.innovation_variance.T)


def _gaussian(
    design: Design, structure: Structure, mean: Tensor, sd: Tensor, across: Tensor, dims: Dims
) -> Distribution:
    """With the model's dynamics, and the correlation matrix ``across`` between the factors."""
    shape = (design.n_periods, int(np.prod(design.shape_of(dims))))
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
        law = _gaussian(design, structure, whole.mean, sd, None, ())
        drawn = law.drawn(draw, "global_factor", ("period",))
        common = (drawn.reshape((design.n_periods, 1)) - whole.mean) / sd
    return scale, common


def factor_law(design: Design, structure: Structure, scale: Tensor, common: Tensor) -> Distribution:
    """Of the factors, given their `parents`."""
    mean, linkage = structure.explained.mean, structure.linkage
    sd = pt.sqrt(1 - structure.explained.variance) / scale
    if design.model.distribution != "normal" and not design.has_scale:
        return _unlinked(design, structure, mean, sd)
    if design.model.factors == "nested" and linkage is not None:
        mean, sd, linkage = mean + sd * linkage.common * common, sd * linkage.own, None
    across = None if linkage is None else linkage.correlation
    return _gaussian(design, structure, mean, sd, across, design.factor_dims)
