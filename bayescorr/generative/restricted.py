"""Stated priors that the model truncates jointly: to an order, a nesting or an ellipsoid.

No stock distribution draws from these, so each is a `pm.CustomDist` that draws by rejection. The
default priors are built so as to need none.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayescorr.compat import pm
from bayescorr.distributions.ops import Tensor
from bayescorr.generative.builder import Generative
from bayescorr.model import covariates, cuts, loadings, thresholds
from bayescorr.model.builder import Dims
from bayescorr.model.parameters import Parameter
from bayescorr.model.truncated_priors import increasing_rows, until_accepted

_transforms = pm.distributions.transforms


def _custom(
    model: Generative,
    name: str,
    dims: Dims,
    logp: Callable[[Tensor], Tensor],
    draw: Callable[[int, np.random.Generator], np.ndarray],
    transform: Any,
    start: np.ndarray,
) -> Tensor:
    """A variable whose whole array is one draw; ``draw`` gives some, along a leading axis."""

    def random(_: Any, rng: np.random.Generator, size: Any) -> np.ndarray:
        batch = () if size is None else tuple(size)
        return draw(int(np.prod(batch)), rng).reshape(batch + start.shape)

    core = ",".join("abc"[: start.ndim])
    variable = pm.CustomDist(
        name,
        start,
        logp=lambda value, _: logp(pt.specify_shape(value, start.shape)),
        random=random,
        support_point=lambda _, __, start: start,
        signature=f"({core})->({core})",
        default_transform=transform,
        dims=dims or None,
        class_name="Restricted",
    )
    return pt.specify_shape(variable, start.shape)


def _log_prior(parameter: Parameter, values: Tensor) -> Tensor:
    """As a density of the quantity itself, whatever form its prior is stated on."""
    values = values.flatten()
    return parameter.log_prior(parameter.form.of(values)) + parameter.form.log_slope(values).sum()


def _only_where(holds: Tensor, log_density: Tensor) -> Tensor:
    return pt.switch(holds.all(), log_density, -np.inf)


def _ordered_thresholds(model: Generative) -> None:
    design, dims = model.design, model.design.bucket_dims
    given, shape = model.given("threshold", dims), design.shape_of(dims)

    def logp(value: Tensor) -> Tensor:
        return _only_where(value[..., 1:] > value[..., :-1], _log_prior(given, value))

    draw = partial(increasing_rows, [given], design.buckets[0])
    start = np.broadcast_to(np.linspace(-3, -1.5, shape[-1]), shape)
    name, rising = thresholds.variable_name(model), _transforms.Ordered()
    model.joint["threshold"] = _custom(model, name, dims, logp, draw, rising, start)


def _cut_points(model: Generative) -> None:
    design, dims = model.design, model.design.bucket_dims
    default, inner = model.given("threshold", dims), model.given("cut", (*dims, "step"))
    shape = design.shape_of((*dims, "boundary"))

    def logp(value: Tensor) -> Tensor:
        density = _log_prior(default, value[..., -1]) + _log_prior(inner, value[..., -2::-1])
        return _only_where(value[..., 1:] < value[..., :-1], density)

    def draw(count: int, rng: np.random.Generator) -> np.ndarray:
        return increasing_rows([default, inner], len(default.free), count, rng)[..., ::-1]

    start = np.broadcast_to(np.linspace(2, -2, shape[-1]), shape)
    falling = _transforms.Ordered(ascending=False)
    every = _custom(
        model, cuts.variable_name(design), (*dims, "boundary"), logp, draw, falling, start
    )
    name, inner_dims = inner.variable
    above = pm.Deterministic(name, every[..., -2::-1], dims=inner_dims)
    model.joint |= {"threshold": every[..., -1], "cut": above}


def _beta(model: Generative) -> None:
    dims, matrix = covariates.beta_dims(model.design), model.design.covariate_series.correlation
    given, shape = model.given("beta", dims), model.design.shape_of(dims)

    def is_inside(beta: Any) -> Any:
        return ((beta @ matrix) * beta).sum(axis=-1) < 1

    def accepted(rng: np.random.Generator) -> np.ndarray:
        rows = given.draw(rng).reshape(-1, len(given.free) // len(matrix), len(matrix))
        return rows[is_inside(rows).all(axis=1)]

    def logp(value: Tensor) -> Tensor:
        return _only_where(is_inside(value), _log_prior(given, value))

    draw, interval = partial(until_accepted, accepted), _transforms.Interval(-1.0, 1.0)
    model.joint["beta"] = _custom(model, "beta", dims, logp, draw, interval, np.zeros(shape))


def _nested(model: Generative) -> None:
    """Each rho above a rho_inter that is fixed; or rho_inter below the smallest rho."""
    rho, inter = model.given("rho", model.design.by_dims), model.given("rho_inter")
    if not inter.free.all():
        floor = np.maximum(rho.low, inter.fixed)
        stated = model.from_prior(
            rho, lower=rho.form.of(floor).reshape(rho.shape_of_variable(model.design))
        )
        model.joint["rho"] = rho.form.inverse(stated)
        return
    least_fixed = min([*rho.fixed[~rho.free], *inter.high])
    family, arguments = inter.distribution()

    def ceiling(values: Tensor) -> Tensor:
        return pt.minimum(values.min(), least_fixed)

    def accepted(rng: np.random.Generator) -> np.ndarray:
        values = rho.draw(rng)
        below = inter.draw(rng)[:, 0] < np.minimum(values.min(axis=1), least_fixed)
        return np.sqrt(values[below]) if rho.name == "loading" else values[below]

    def logp(stated: Tensor) -> Tensor:
        """With the chance of a rho_inter beneath, which that one's truncation divides out again."""
        law, top = family.dist(**arguments), ceiling(rho.form.inverse(stated))
        room = pt.exp(pm.logcdf(law, top)) - pt.exp(pm.logcdf(law, inter.low))
        return rho.log_prior(stated) + pt.log(pt.maximum(room, 0)).sum()

    upper = least_fixed
    if rho.free.any():
        name, dims = rho.variable
        if not rho.free.all():
            model.pymc.add_coord(dims[0], range(rho.free.sum()))
        low, high = rho.stated_range
        draw = partial(until_accepted, accepted)
        interval = _transforms.Interval(bounds_fn=lambda *_: (low, high))
        stated = _custom(model, name, dims, logp, draw, interval, (2 * low + high) / 3)
        model.joint["rho"] = rho.form.inverse(stated)
        upper = ceiling(model.joint["rho"])
    model.joint["rho_inter"] = model.from_prior(inter, upper=upper)


class WithJointPriors(Generative):
    def _prepare(self, name: str) -> None:
        """If a quantity is among those whose priors are truncated together, add them all."""
        design, choices = self.design, self.design.model
        if name in self.joint:
            return
        if name == "threshold" and choices.likelihood == "multinomial":
            if "step" in design.coords and not cuts.has_steps(design):
                _cut_points(self)
        elif name == "threshold" and choices.thresholds == "ordered" and design.buckets[1] > 1:
            _ordered_thresholds(self)
        elif name == "beta" and len(choices.covariates) > 1:
            _beta(self)
        elif name in ("rho", "rho_inter") and loadings.is_restricted_nesting(self):
            _nested(self)
