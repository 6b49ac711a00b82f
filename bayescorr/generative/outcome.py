"""The observed variable given the factors: defaults, default rates or migrations."""

from typing import Any

import pytensor.tensor as pt

from bayescorr.compat import normal_log_cdf, pm
from bayescorr.distributions.base import normal_cdf, normal_quantile
from bayescorr.distributions.ops import Tensor
from bayescorr.generative.factors import (
    Distribution,
    Draw,
    factor_law,
    n_periods,
    parents,
    shape_of,
    unnamed,
)
from bayescorr.model.builder import Dims
from bayescorr.model.structure import Structure
from bayescorr.spec.design import Design

_TINY = 1e-300


def cell_dims(design: Design) -> Dims:
    return ("period", *design.bucket_dims)


def as_cells(design: Design, tensor: Tensor) -> Tensor:
    """From what broadcasts over ``[period, segment, grade]``, to the panel's own dims."""
    full = tensor + pt.zeros((n_periods(design), *design.buckets))
    return full.reshape(shape_of(design, cell_dims(design)))


def on_grid(design: Design, tensor: Tensor) -> Tensor:
    return tensor.reshape((n_periods(design), *design.buckets))


def probits(design: Design, structure: Structure, factor: Tensor, scale: Tensor) -> Tensor:
    """Over ``[cut, period, segment, grade]``, before any noise."""
    factor = factor.reshape((n_periods(design), design.n_factors))
    found = structure.intercept - structure.slope * design.per_factor(factor)
    return found * scale[:, :, None] if design.model.distribution == "multivariate_t" else found


def counts_law(
    design: Design, structure: Structure, given: Tensor, obligors: Tensor, draw: Draw
) -> Distribution:
    """Of defaults (Gordy and Heitfield 2002, eq. 7) or of migrations, given their probits."""
    if structure.noise is not None:
        residual = draw("residual", pm.Normal, cell_dims(design))
        given = given + structure.noise * on_grid(design, residual)
    if design.model.likelihood == "binomial":
        return Distribution(pm.Binomial, (obligors, as_cells(design, normal_cdf(given[0]))), {})
    edge = pt.ones((1, n_periods(design), *design.buckets))
    below = normal_cdf(given) * edge
    states = pt.concatenate([below, edge]) - pt.concatenate([0 * edge, below])
    shape = shape_of(design, design.outcome_dims)
    p = pt.maximum(states[::-1], _TINY).transpose(1, 2, 3, 0).reshape(shape)
    return Distribution(pm.Multinomial, (obligors, p), {})


def recorded(rates: Tensor, bound: Tensor, present: Tensor) -> Tensor:
    """Rates as a panel holds them: zero below the bound, one above its mirror, zero if missing."""
    return present * pt.switch(rates < bound, 0.0, pt.switch(rates > 1 - bound, 1.0, rates))


def read_rates(value: Tensor, bound: Tensor, present: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Each rate's probit or its bound's; whether it is exact; and 1 for a one, -1 for a zero."""
    side = present * (1.0 * pt.eq(value, 1) - 1.0 * pt.eq(value, 0))
    exact, least = present - side * side, pt.maximum(bound, _TINY)
    probit = normal_quantile(pt.switch(exact, value, pt.switch(side, least, 0.5)))
    return pt.switch(side > 0, -probit, probit), exact, side


def log_rate_jacobian(probit: Tensor) -> Tensor:
    """From the density of a rate's probit to that of the rate."""
    return -pm.logp(pm.Normal.dist(), probit)


def _draw_noisy(mean: Tensor, sd: Tensor, bound: Tensor, present: Tensor, size: Any) -> Tensor:
    return recorded(normal_cdf(pm.Normal.dist(mean, sd, size=size)), bound, present)


def _noisy_logp(value: Tensor, mean: Tensor, sd: Tensor, bound: Tensor, present: Tensor) -> Tensor:
    probit, exact, side = read_rates(value, bound, present)
    density = pm.logp(pm.Normal.dist(mean, sd), probit) + log_rate_jacobian(probit)
    beyond = normal_log_cdf(side * (mean - probit) / sd)
    return exact * density + side * side * beyond


def noisy_rates_law(
    design: Design, structure: Structure, given: Tensor, bound: Tensor, present: Tensor
) -> Distribution:
    """The probit of a rate is normal, and censored (Kupiec 2009, eq. 8)."""
    arguments = as_cells(design, given[0]), as_cells(design, structure.noise), bound, present
    options = {"dist": _draw_noisy, "logp": _noisy_logp, "class_name": "CensoredProbitNormal"}
    return Distribution(pm.CustomDist, arguments, options)


def simulated(
    design: Design, structure: Structure, data: tuple[Tensor, ...], given: tuple[Tensor, ...] = ()
) -> Tensor:
    """The outcome under fresh factors, and fresh `parents` unless those are ``given``."""
    draw = unnamed(design)
    scale, common = given or parents(design, structure, draw)
    law = factor_law(design, structure, scale, common)
    eta = probits(design, structure, law.drawn(draw, "", ("period", *design.factor_dims)), scale)
    if not design.is_asymptotic:
        return counts_law(design, structure, eta, data[0], draw).drawn(
            draw, "", design.outcome_dims
        )
    if structure.noise is not None:
        eta = eta + structure.noise * on_grid(design, draw("", pm.Normal, cell_dims(design)))
    return recorded(as_cells(design, normal_cdf(eta[0])), *data)
