"""The form in which factors are sampled, standardised given the parameters.

With each cell replaced by its site, the factors would be Gaussian with a mean and precision that
are linear algebra. Sampling ``factor = mean + precision^(-1/2) unit``, Jacobian included, leaves
``unit`` near the standard normal for any cohort size, and the posterior exact.

Densities of the factors omit their powers of ``2 pi``. Where the sites are exact, the joint
density at ``unit = 0`` is then the marginal likelihood itself.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from bayescorr.distributions.ops import (
    Tensor,
    cell_terms,
    unchanging_cells,
    weighted_sums,
)
from bayescorr.engine.geometry.factor_series import log_prior, placed, standard_series
from bayescorr.engine.geometry.scope import Scope
from bayescorr.likelihood.cells import Cells, Path, Unchanging
from bayescorr.model.distribution import log_scale_density
from bayescorr.model.structure import Structure
from bayescorr.numerics.period_probability import SCALES_CUTS, SCALES_FACTORS, UNSCALED


@dataclass(frozen=True)
class Joint:
    """The log density of the observations and the path, with the Jacobian of its coordinates."""

    log_density: Tensor
    path: Path
    probits: Tensor
    """The cells' probits on that path, about which the sites can be expanded again."""


def _site_in_shift(cells: Cells, sites: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """A cell's site as ``target * d - weight * d**2 / 2`` in a downward shift ``d`` of its probits.

    Also the share of both that reaches the factor through any noise.
    """
    weight, target = sites[0].sum(axis=0), (sites[0] * cells.cuts - sites[2]).sum(axis=0)
    return weight, target, 1.0 if cells.noise is None else 1 / (1 + weight * cells.noise**2)


def _scale_site(cells: Cells, sites: Tensor) -> tuple[Tensor, Tensor]:
    """The precision and shift that each period's data give ``W - 1`` under the multivariate t."""
    weight, target, signal_share = _site_in_shift(cells, sites)
    scaled, tie = cells.scaled, sites[1, :-1]
    widths, gaps = scaled[1:] - scaled[:-1], cells.cuts[1:] - cells.cuts[:-1]
    cross = (sites[0] * scaled).sum(axis=0)
    precision = (sites[0] * scaled**2).sum(axis=0) + (tie * widths**2).sum(axis=0)
    shift = ((sites[2] - sites[0] * cells.cuts) * scaled).sum(axis=0) - (tie * widths * gaps).sum(0)
    if cells.noise is not None:
        lost = cross * signal_share * cells.noise**2
        precision, shift = precision - lost * cross, shift + lost * target
    # Take out what each factor, given its prior, could explain as well.
    signal_slope = signal_share * cells.slope
    link = (cross * signal_slope).sum(axis=2)
    known = 1 + (weight * signal_slope * cells.slope).sum(axis=2)
    precision = precision.sum(axis=2) - link * link / known
    shift = shift.sum(axis=2) + link * (target * signal_slope).sum(axis=2) / known
    return precision.sum(axis=1, keepdims=True), shift.sum(axis=1, keepdims=True)


def _sample_scale(
    scope: Scope, structure: Structure, cells: Cells, sites: Tensor
) -> tuple[Cells, Tensor, Tensor]:
    """The cells given the t's scale variable, that variable, and its log density."""
    periods, factors, _ = cells.shape
    nu, role = structure.law.shape, structure.law.role
    shared = role == SCALES_CUTS or structure.linkage is not None
    unit = scope.latent("scale_unit", (periods, 1 if shared else factors))
    centre = pt.sqrt(nu / (nu - 2))
    precision = 2 * (nu - 2)
    if role == SCALES_CUTS:
        seen, shift = _scale_site(cells, sites)
        centre = 1 + (precision * (centre - 1) + shift) / (precision + seen)
        centre, precision = 0.01 + 0.1 * pt.softplus(10 * centre - 0.1), precision + seen
    spread = 1 / pt.sqrt(precision * centre * centre + 1)
    scale = centre * pt.exp(spread * unit)
    log_density = (log_scale_density(scale, nu) + pt.log(scale * spread)).sum()
    if role == SCALES_FACTORS:
        unchanging = cells.unchanging and dataclasses.replace(
            cells.unchanging, gain=cells.unchanging.gain / scale
        )
        cells = dataclasses.replace(
            cells, slope=cells.slope / scale[:, :, None], unchanging=unchanging
        )
        return cells, scale, log_density
    cuts = cells.cuts + cells.scaled * (scale[:, :, None] - 1)
    return dataclasses.replace(cells, cuts=cuts, unchanging=None), scale, log_density


def _noiseless_state(structure: Structure, cells: Cells, unit: Tensor) -> tuple[Tensor, Tensor]:
    """A rate without noise fixes its factor; a censored one bounds it."""
    time = structure.dynamics
    across = structure.linkage.precision if structure.linkage else None
    exact, slope = cells.gaussian[:, :, 0], cells.slope[:, :, 0]
    revealed = cells.cuts[0, :, :, 0] / slope
    fixed = exact * revealed
    pull = time.pull_of_neighbours(fixed) - time.precision * fixed
    shift = pull if across is None else pt.dot(pull, across)
    state, log_density = standard_series(time, across, 0.0, shift, unit, 1 - exact)
    log_density = log_density - (exact * (pt.log(slope) + unit * unit / 2)).sum()

    side = (cells.counts[1] - cells.counts[0])[:, :, 0]
    censored = side * side
    own = 1.0 if across is None else (across * np.eye(cells.shape[1])).sum(axis=0)
    softness = 0.7 / pt.sqrt(time.precision * own)
    overshoot = pt.softplus(side * (revealed - state) / softness)
    state = fixed + state + side * softness * overshoot
    return state, log_density - (censored * overshoot).sum() + log_prior(structure, state)


def _unchanging_state(
    scope: Scope,
    structure: Structure,
    cells: Cells,
    unchanging: Unchanging,
    sites: Tensor,
    unit: Tensor,
) -> tuple[Path, Tensor, Tensor]:
    """What `_state` gives, by products of the sites with vectors over the buckets."""
    periods, factors, buckets = cells.shape
    weight, slope = sites[0].sum(axis=0), unchanging.slope
    terms = [(unchanging.cuts[c] * slope, sites[0, c]) for c in range(sites.type.shape[1])]
    terms.append((-slope, sites[2].sum(axis=0)))
    if scope.design.is_asymptotic:
        terms.append((-unchanging.precision * slope, weight * unchanging.observed))
    values, weights = (pt.concatenate(part, axis=-1) for part in zip(*terms, strict=True))
    known = weighted_sums(slope * slope, weight.transpose(1, 2, 0)).T
    target = weighted_sums(values, weights.transpose(1, 2, 0)).T - known * unchanging.explained
    gain = unchanging.gain
    state, log_density = placed(scope, structure, known * gain**2, target * gain, unit)
    log_cells = unchanging_cells(
        unchanging.cuts.swapaxes(0, 1),
        slope,
        unchanging.precision,
        (unchanging.explained + unchanging.gain * state).T,
        unchanging.observed.reshape((periods, factors, buckets)).transpose(1, 2, 0),
        cells.counts.transpose(2, 0, 3, 1),
        cells.gaussian.transpose(1, 2, 0),
    )[0].sum()
    return Path(state), log_density + log_cells, cells.cuts - cells.slope * state[:, :, None]


def _state(
    scope: Scope, structure: Structure, cells: Cells, sites: Tensor, unit: Tensor
) -> tuple[Path, Tensor, Tensor]:
    weight, target, signal_share = _site_in_shift(cells, sites)
    signal_slope = signal_share * cells.slope
    known = (weight * signal_slope * cells.slope).sum(axis=2)
    state, log_density = placed(scope, structure, known, (target * signal_slope).sum(axis=2), unit)
    shift, residual = cells.slope * state[:, :, None], None
    if cells.noise is not None:
        residual = signal_share * cells.noise * (target - weight * shift)
        residual = residual + pt.sqrt(signal_share) * scope.latent("residual_unit", cells.shape)
        log_density = log_density + (pt.log(signal_share) - residual * residual).sum() / 2
        shift = shift + cells.noise * residual
    probits, size = cells.cuts - shift, int(np.prod(cells.shape))
    flat = [array.reshape((array.type.shape[0], size)) for array in (probits, cells.counts)]
    log_cells = cell_terms(*flat, cells.gaussian.reshape((size,)))[0].sum()
    return Path(state, None, residual), log_density + log_cells, probits


def joint(scope: Scope, structure: Structure, cells: Cells, sites: Tensor, unit: Tensor) -> Joint:
    """The latent form at the standard coordinates ``unit[period, factor]``."""
    scale, log_density = None, cells.constant.sum()
    if structure.law.role != UNSCALED:
        cells, scale, log_scale = _sample_scale(scope, structure, cells, sites)
        log_density = log_density + log_scale
    if scope.design.noiseless:
        state, log_cells = _noiseless_state(structure, cells, unit)
        path, probits = Path(state), cells.cuts
    elif cells.unchanging is not None:
        path, log_cells, probits = _unchanging_state(
            scope, structure, cells, cells.unchanging, sites, unit
        )
    else:
        path, log_cells, probits = _state(scope, structure, cells, sites, unit)
    return Joint(log_density + log_cells, dataclasses.replace(path, scale=scale), probits)
