"""Outcomes that are one draw for the whole panel, because their factors are not variables.

Either the factors are integrated out, or they are revealed by rates without noise.
"""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from bayescorr import distributions
from bayescorr.compat import pm
from bayescorr.distributions.ops import Tensor
from bayescorr.generative import outcome
from bayescorr.generative.factors import Distribution, factor_law, unnamed
from bayescorr.likelihood.cells import Observed, cells_of
from bayescorr.likelihood.marginal import no_draws, quadrature
from bayescorr.model.structure import Structure
from bayescorr.spec.design import Design


def _with_tensors(item: Any, replacement: Callable[[Tensor], Tensor]) -> Any:
    """A copy of nested dataclasses and tuples, with each tensor replaced in a fixed order."""
    if isinstance(item, Variable):
        return replacement(item)
    if isinstance(item, tuple):
        return tuple(_with_tensors(part, replacement) for part in item)
    if dataclasses.is_dataclass(item) and not isinstance(item, type):
        names = (field.name for field in dataclasses.fields(item))
        parts = {name: _with_tensors(getattr(item, name), replacement) for name in names}
        return dataclasses.replace(item, **parts)
    return item


def _one_draw(
    design: Design,
    inputs: tuple[Any, ...],
    draw: Callable[..., Tensor],
    logp: Callable[..., Tensor],
    class_name: str,
) -> Distribution:
    """A `pm.CustomDist` of ``draw(*inputs)`` and ``logp(value, *inputs)``."""
    tensors: list[Tensor] = []
    _with_tensors(inputs, tensors.append)

    def rebuilt(given: Iterator[Tensor]) -> tuple[Any, ...]:
        return _with_tensors(inputs, lambda old: pt.specify_shape(next(given), old.type.shape))

    def core(name: str, ndim: int) -> str:
        return f"({','.join(f'{name}_{axis}' for axis in range(ndim))})"

    shape = design.shape_of(design.outcome_dims)
    signature = ",".join(core(f"x{i}", tensor.ndim) for i, tensor in enumerate(tensors))
    options = {
        "dist": lambda *given: draw(*rebuilt(iter(given))),
        "logp": lambda value, *given: logp(pt.specify_shape(value, shape), *rebuilt(iter(given))),
        "signature": f"{signature}->{core('y', len(shape))}",
        "dtype": "float64" if design.is_asymptotic else "int64",
        "class_name": class_name,
    }
    return Distribution(pm.CustomDist, tuple(tensors), options)


def _read_rates(design: Design, value: Tensor, data: tuple[Tensor, ...]) -> list[Tensor]:
    return [outcome.on_grid(design, part) for part in outcome.read_rates(value, *data)]


def revealed_factor(
    design: Design, structure: Structure, value: Tensor, data: Any, scale: Tensor, unseen: Tensor
) -> tuple[Tensor, Tensor]:
    """The factors behind rates without noise, and the log Jacobian of the map to them.

    A censored rate only bounds its factor, and a missing one leaves it open. There it comes from
    the standard normal ``unseen``, whose own density the Jacobian takes back.
    """
    shape = (design.n_periods, design.n_factors)
    probit, exact, side = (part.reshape(shape) for part in _read_rates(design, value, data))
    intercept = outcome.as_cells(design, structure.intercept[0]).reshape(shape)
    slope = outcome.as_cells(design, structure.slope).reshape(shape)
    gain = scale if design.model.distribution == "multivariate_t" else 1.0
    at_rate = (intercept - probit / gain) / slope
    log_jacobian = exact * (outcome.log_rate_jacobian(probit) - pt.log(slope * gain))
    if unseen is None:
        return at_rate, log_jacobian.sum() - pt.switch(pt.eq(exact, 1).all(), 0.0, np.inf)
    unseen, censored = unseen.reshape(shape), side * side
    factor = (exact + censored) * at_rate - side * pt.softplus(unseen)
    open_ended = (1 - exact) * pm.logp(pm.Normal.dist(), unseen) + censored * pt.softplus(-unseen)
    return factor + (1 - exact - censored) * unseen, (log_jacobian - open_ended).sum()


def noiseless_rates_law(
    design: Design, structure: Structure, data: Any, parents: Any, unseen: Tensor
) -> Distribution:
    """Vasicek's distribution, under any law of the factors."""

    def logp(value: Tensor, structure: Structure, data: Any, parents: Any, unseen: Any) -> Tensor:
        factor, log_jacobian = revealed_factor(design, structure, value, data, parents[0], unseen)
        dims = ("period", *design.factor_dims)
        law = factor_law(design, structure, *parents).drawn(unnamed(design), "", dims)
        return pm.logp(law, factor.reshape(design.shape_of(dims))).sum() + log_jacobian

    def draw(structure: Structure, data: Any, parents: Any, _: Tensor) -> Tensor:
        return outcome.simulated(design, structure, data, parents)

    return _one_draw(design, (structure, data, parents, unseen), draw, logp, "Vasicek")


def _observed(design: Design, value: Tensor, data: tuple[Tensor, ...]) -> Observed:
    if design.is_asymptotic:
        probit, exact, side = _read_rates(design, value, data)
        counts, constant = pt.stack([1.0 * (side > 0), 1.0 * (side < 0)]), exact * probit**2 / 2
    else:
        states = (
            value[..., ::-1]
            if design.observations.states
            else pt.stack([value, data[0] - value], -1)
        )
        shape = (design.n_periods, *design.buckets, len(design.observations.counts))
        counts = states.astype("float64").reshape(shape).transpose(3, 0, 1, 2)
        constant = pt.gammaln(counts.sum(axis=0) + 1) - pt.gammaln(counts + 1).sum(axis=0)
        probit = exact = pt.zeros(shape[:-1])
    counts, exact, probit = (
        design.grouped(part.astype("float64")) for part in (counts, exact, probit)
    )
    return Observed(counts, exact, probit, constant.sum(axis=(1, 2)))


def _jointly_normal(design: Design, structure: Structure, value: Tensor, data: Any) -> Tensor:
    """The probits of uncensored rates under normal factors. A missing one stands alone."""
    probit, exact, side = (part.flatten() for part in _read_rates(design, value, data))
    explained, times = structure.explained, design.steps
    mean = structure.intercept[0] - structure.slope * design.per_factor(explained.mean)
    slope = (
        structure.slope
        * design.per_factor(pt.sqrt(1 - explained.variance))
        * np.ones(design.buckets)
    )
    owner = np.broadcast_to(design.per_factor(np.arange(design.n_factors)), design.buckets).ravel()
    linked: Tensor = (
        np.eye(design.n_factors) if structure.linkage is None else structure.linkage.correlation
    )
    across = linked[owner][:, owner] * pt.outer(slope.flatten(), slope.flatten())
    lag, phi = np.abs(times[:, None] - times), structure.dynamics.phi
    over_time = pt.switch(lag > 0, 0.0 if phi is None else phi ** np.maximum(lag, 1), 1.0)
    size = design.observations.present.size
    covariance = (over_time[:, None, :, None] * across[:, None, :]).reshape((size, size))
    noise = 0.0 if structure.noise is None else outcome.as_cells(design, structure.noise).flatten()
    covariance = covariance * pt.outer(exact, exact) + np.eye(size) * (exact * noise**2 + 1 - exact)
    gap = exact * (probit - outcome.as_cells(design, mean).flatten())
    density = pm.logp(pm.MvNormal.dist(np.zeros(size), cov=covariance), gap)
    return pt.switch(side.any(), -np.inf, density + outcome.log_rate_jacobian(probit).sum())


def _public_mixture(design: Design, structure: Structure, obligors: Tensor) -> Distribution | None:
    """One of `bayescorr.distributions`, if it has the very shape of the panel."""
    model, shape = design.model, design.shape_of(outcome.cell_dims(design))
    in_rows = (design.factor_dims, len(shape)) in (((), 2), (("segment",), 3))
    if not in_rows or design.is_asymptotic or model.noise or model.factors == "correlated":
        return None
    explained = structure.explained
    slope = structure.slope * design.per_factor(pt.sqrt(1 - explained.variance))
    spread = pt.sqrt(1 + slope * slope)
    cuts = (structure.intercept - structure.slope * design.per_factor(explained.mean)) / spread
    loading, key = outcome.as_cells(design, slope / spread), (model.dynamics, model.distribution)
    if model.likelihood == "multinomial":
        if key != ("iid", "normal") or model.factors == "nested":
            return None
        rows = pt.stack([outcome.as_cells(design, cuts[i]) for i in range(cuts.type.shape[0])], -1)
        return Distribution(
            distributions.MultinomialMixture, (obligors, rows[..., ::-1], loading), {}
        )
    arguments, shared = (obligors, outcome.as_cells(design, cuts[0]), loading), structure.law.shape
    linkage = structure.linkage
    if model.factors == "nested" and linkage is not None and linkage.common is not None:
        share = linkage.common[:, None]
        return Distribution(distributions.NestedBinomialMixture, (*arguments, share), {})
    offered = {
        ("iid", "normal"): (distributions.BinomialMixture,),
        ("iid", "t"): (distributions.StudentTBinomialMixture, shared),
        ("iid", "skew_normal"): (distributions.SkewNormalBinomialMixture, shared),
    }
    if model.factors == "single":
        offered["iid", "multivariate_t"] = distributions.MultivariateTBinomialMixture, shared
        if (design.gaps == 1).all():
            offered["ar1", "normal"] = distributions.AR1BinomialMixture, structure.dynamics.phi
    family, *more = offered.get(key, (None,))
    return family and Distribution(family, (*arguments, *more), {})


def marginal_law(design: Design, structure: Structure, data: tuple[Tensor, ...]) -> Distribution:
    """With the factors integrated out, by the same ops as the public distributions."""
    rule = quadrature(design)

    def logp(value: Tensor, structure: Structure, data: Any) -> Tensor:
        if rule is None:
            return _jointly_normal(design, structure, value, data)
        cells = cells_of(design, structure, _observed(design, value, data))
        return rule.integrate(structure, cells, no_draws)[0].sum() + cells.constant.sum()

    def draw(structure: Structure, data: Any) -> Tensor:
        return outcome.simulated(design, structure, data)

    public = _public_mixture(design, structure, data[0])
    return public or _one_draw(design, (structure, data), draw, logp, "FactorMixture")
