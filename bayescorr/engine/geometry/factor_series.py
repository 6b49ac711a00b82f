"""The factors over time, from standard coordinates and what the data say of each.

That is given as ``shift * x - known * x**2 / 2``, for each period and factor.
"""

import dataclasses

import numpy as np
import pytensor.tensor as pt

from bayescorr.distributions.ops import Tensor, standardised
from bayescorr.engine.geometry.scope import Scope
from bayescorr.model.distribution import SkewNormal
from bayescorr.model.dynamics import Dynamics, earlier
from bayescorr.model.structure import Structure
from bayescorr.numerics.special import LOG_ROOT_TWO_PI

_MOST_NESTED_AT_ONCE = 12
"""Up to so many nested factors, their dense matrix costs little, and is exact."""


def standard_series(
    time: Dynamics, across: Tensor, known: Tensor, shift: Tensor, unit: Tensor, free: Tensor
) -> tuple[Tensor, Tensor]:
    """A Gaussian over ``[period, factor]`` from standard coordinates, and the log Jacobian.

    Its precision is that of the dynamics times ``across`` (a matrix; None for unrelated factors),
    plus ``known`` on the diagonal. Entries where ``free`` is zero are left out, and return zero.
    """
    periods, factors = unit.type.shape
    if across is None:
        diagonal = (time.precision + known) * free + 1 - free
        below = time.precision_below * free * earlier(free)
        # The factors' series, end to end, make one with blocks of a single entry.
        below, diagonal, shift, unit = (
            part.T.reshape((factors * periods, 1)) for part in (below, diagonal, shift, unit)
        )
        band = pt.stack([below, diagonal] if time.persistent else [diagonal], axis=2)
        x, log_jacobian, *_ = standardised(band, shift, unit)
        return x.reshape((factors, periods)).T * free, log_jacobian.sum()
    rows = free[:, :, None]
    lower = across * np.tri(factors) * time.precision[:, :, None] * rows * free[:, None, :]
    band = lower + np.eye(factors) * (known * free + 1 - free)[:, :, None]
    if time.persistent:
        below = across * time.precision_below[:, :, None] * rows * earlier(free)[:, None, :]
        band = pt.concatenate([below, band], axis=2)
    x, log_jacobian, *_ = standardised(band, shift, unit)
    return x * free, log_jacobian.sum()


def log_prior(structure: Structure, state: Tensor) -> Tensor:
    if isinstance(structure.law, SkewNormal):
        return (structure.law.log_density(state) + LOG_ROOT_TWO_PI).sum()
    time, linkage = structure.dynamics, structure.linkage
    periods, factors = state.type.shape
    shock = state - time.carry * earlier(state)
    weighted = shock if linkage is None else pt.dot(shock, linkage.precision)
    total = ((shock * weighted).sum(axis=1, keepdims=True) / time.innovation_variance).sum()
    total = total + factors * pt.log(time.innovation_variance).sum()
    return -0.5 * (total if linkage is None else total + periods * linkage.log_determinant)


def _through_global_factor(
    scope: Scope, structure: Structure, known: Tensor, shift: Tensor, unit: Tensor
) -> tuple[Tensor, Tensor]:
    """Given the global factor, nested ones are independent, so they cost only their number."""
    time, linkage = structure.dynamics, structure.linkage
    assert linkage is not None
    assert linkage.common is not None
    assert linkage.own is not None
    common, own, zero = linkage.common, linkage.own, pt.zeros((unit.type.shape[0], 1))

    def series(known: Tensor, shift: Tensor, unit: Tensor) -> tuple[Tensor, Tensor]:
        return standard_series(time, None, known, shift, unit, pt.ones(unit.type.shape))

    def own_parts(shared: Tensor, unit: Tensor) -> tuple[Tensor, Tensor]:
        return series(own**2 * known, own * (shift - known * common * shared), unit)

    # The global factor's precision: its prior's, stiffened by the own parts that the data pin, plus
    # what the data say of it directly. That is exact for independent periods, and close otherwise.
    seen = common * known / (1 + own**2 * known)
    stiffness = pt.sqrt(1 + ((own * seen) ** 2).sum(axis=1, keepdims=True))
    direct = (common * seen / (1 + own**2 * known)).sum(axis=1, keepdims=True) / stiffness**2

    def newton_step(shared: Tensor, unit_step: Tensor) -> tuple[Tensor, Tensor]:
        state = common * shared + own * own_parts(shared, pt.zeros(unit.type.shape))[0]
        slope = (common * (shift - known * state)).sum(axis=1, keepdims=True)
        slope = slope + time.pull_of_neighbours(shared) - time.precision * shared
        step, log_jacobian = series(direct, slope / stiffness, unit_step)
        return shared + step / stiffness, log_jacobian - pt.log(stiffness).sum()

    start = newton_step(zero, zero)[0] if time.persistent else zero
    shared, log_jacobian = newton_step(start, scope.latent("global_unit", zero.type.shape))
    parts, own_log_jacobian = own_parts(shared, unit)
    unrelated = dataclasses.replace(structure, linkage=None)
    log_density = log_prior(unrelated, shared) + log_prior(unrelated, parts)
    return common * shared + own * parts, log_density + log_jacobian + own_log_jacobian


def placed(
    scope: Scope, structure: Structure, known: Tensor, shift: Tensor, unit: Tensor
) -> tuple[Tensor, Tensor]:
    """The factors' Gaussian part, and its log prior with the Jacobian of the coordinates."""
    design, linkage = scope.design, structure.linkage
    is_many = design.model.factors == "nested" and design.n_factors > _MOST_NESTED_AT_ONCE
    if is_many and unit in scope.latents:  # the marginal form needs the exact matrix
        return _through_global_factor(scope, structure, known, shift, unit)
    across, free = linkage.precision if linkage else None, pt.as_tensor(np.ones(unit.type.shape))
    state, log_jacobian = standard_series(structure.dynamics, across, known, shift, unit, free)
    return state, log_jacobian + log_prior(structure, state)
