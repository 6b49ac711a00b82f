"""The forms in which factors are integrated out, and which models have one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from bayescorr.distributions.ops import Tensor, ar1_factor, nested_factors, one_factor
from bayescorr.errors import ModelError
from bayescorr.likelihood.cells import Cells, Path, in_rows
from bayescorr.model.structure import Structure
from bayescorr.numerics.densities import NORMAL, SCALE
from bayescorr.numerics.special import LOG_ROOT_TWO_PI
from bayescorr.spec.design import Design

_NO_MARGINAL_FORM = (
    "The factors of this model cannot be integrated out: there are too many at once. "
    "docs/method.md lists the models that have a marginal form."
)
_MANY_BUCKETS = 40
"""Beyond so many noisy buckets, two nested grids are quicker than expectation propagation."""
Uniforms = Callable[[tuple[int, ...]], Tensor]
"""Gives uniform variates of a shape; with the last length zero where no draws are wanted."""


@dataclass(frozen=True)
class Quadrature:
    """One way to integrate the factors out."""

    integrate: Callable[[Structure, Cells, Uniforms], tuple[Tensor, Path | None]]
    """The log-likelihood less `Cells.constant`, by period unless the factor is persistent, and a
    draw of the factors."""
    draws: bool = True
    cheap: bool = False
    """Whether it is the quickest way to each period's log-likelihood even in the latent form."""


def no_draws(shape: tuple[int, ...]) -> Tensor:
    return np.zeros((*shape[:-1], 0))


def _one_factor(structure: Structure, cells: Cells, uniforms: Uniforms) -> tuple[Tensor, Path]:
    periods, factors, _ = cells.shape
    rows, law = periods * factors, structure.law
    cuts, slope, counts, gaussian = (
        in_rows(array, rows) for array in (cells.cuts, cells.slope, cells.counts, cells.gaussian)
    )
    value, *_, draw = one_factor(
        cuts, slope, law.shape * np.ones(rows), counts, gaussian, [law.code], uniforms((rows, 2))
    )
    return value.reshape((periods, factors)).sum(axis=1), Path(draw.reshape((periods, factors)))


def _two_level(
    cells: Cells,
    parts: tuple[Tensor, Tensor, Tensor],
    law: int,
    shape: Tensor,
    groups: tuple[int, int],
    uniforms: Uniforms,
) -> tuple[Tensor, Tensor, Tensor]:
    """``parts`` are the cuts, the outer variable's slopes and the inner one's."""
    full = np.ones(cells.cuts.type.shape)
    cuts, outer, slope = parts[0] * full, parts[1] * full, parts[2] * full[0]
    value, *_, outer_draw, inner_draw = nested_factors(
        *(in_rows(array, *groups) for array in (cuts, outer, slope)),
        shape * np.ones(groups[0]),
        *(in_rows(array, *groups) for array in (cells.counts, cells.gaussian)),
        [law],
        uniforms((*groups, 4)),
    )
    return value, outer_draw[:, None], inner_draw


def _split(structure: Structure) -> tuple[Tensor, Tensor]:
    assert structure.linkage is not None
    return structure.linkage.common, structure.linkage.own


def _nested(structure: Structure, cells: Cells, uniforms: Uniforms) -> tuple[Tensor, Path]:
    common, own = _split(structure)
    parts = cells.cuts, cells.slope * common[:, None], cells.slope * own[:, None]
    value, outer, inner = _two_level(cells, parts, NORMAL, 0.0, cells.shape[:2], uniforms)
    return value, Path(common * outer + own * inner)


def _multivariate_t(structure: Structure, cells: Cells, uniforms: Uniforms) -> tuple[Tensor, Path]:
    parts = cells.cuts - cells.scaled, -cells.scaled, cells.slope
    nu = structure.law.shape
    value, scale, state = _two_level(cells, parts, SCALE, nu, cells.shape[:2], uniforms)
    return value, Path(state, scale)


def _noisy(structure: Structure, cells: Cells, uniforms: Uniforms) -> tuple[Tensor, Path]:
    periods, factors, buckets = cells.shape
    law, parts = structure.law, (cells.cuts, cells.slope, cells.noise)
    groups = periods * factors, buckets
    value, state, _ = _two_level(cells, parts, law.code, law.shape, groups, uniforms)
    return value.reshape((periods, factors)).sum(axis=1), Path(state.reshape((periods, factors)))


def _filtered(structure: Structure, cells: Cells, uniforms: Uniforms) -> tuple[Tensor, Path]:
    periods, factors, _ = cells.shape
    cuts, slope, counts, gaussian = (
        in_rows(array, periods, factors).swapaxes(0, 1)
        for array in (cells.cuts, cells.slope, cells.counts, cells.gaussian)
    )
    carry = structure.dynamics.carry.T * np.ones((factors, 1))
    value, *_, draw = ar1_factor(
        cuts, slope, carry, counts, gaussian, uniforms((factors, periods, 2))
    )
    return value, Path(draw.T)


def _noiseless(structure: Structure, cells: Cells, _: Uniforms) -> tuple[Tensor, None]:
    """Vasicek's density, or its tail for a censored rate."""
    revealed, side = cells.cuts[0] / cells.slope, cells.counts[0] - cells.counts[1]
    density = structure.law.log_density(revealed) + LOG_ROOT_TWO_PI - pt.log(cells.slope)
    tail = side * side * structure.law.log_tail(revealed, side)
    return (cells.gaussian * density + tail).sum(axis=(1, 2)), None


def _noiseless_nested(structure: Structure, cells: Cells, _: Uniforms) -> tuple[Tensor, None]:
    """Given the global factor, each label's own acts as noise (Demey et al. 2004, eq. 15)."""
    (common, own), periods = _split(structure), cells.shape[0]
    noise = cells.slope * own[:, None]
    cuts, slope, counts, gaussian = (
        in_rows(array, periods)
        for array in (
            cells.cuts / noise,
            cells.slope * common[:, None] / noise,
            cells.counts,
            cells.gaussian,
        )
    )
    value = one_factor(
        cuts, slope, np.zeros(periods), counts, gaussian, [NORMAL], no_draws((periods, 0))
    )
    return value[0] - (cells.gaussian * pt.log(noise)).sum(axis=(1, 2)), None


def is_gaussian(design: Design) -> bool:
    """Whether the observed probits are jointly normal, so that linear algebra integrates them."""
    model = design.model
    rates = model.likelihood == "asymptotic" and not design.observations.censored
    return rates and model.distribution == "normal"


def quadrature(design: Design) -> Quadrature | None:
    """The rule that integrates this model's factors out, if there is one."""
    model = design.model
    normal, apart = model.distribution == "normal", model.factors in ("single", "independent")
    splits = model.factors == "nested" or (model.factors == "correlated" and design.n_factors == 2)
    if model.dynamics == "ar1":
        plain = normal and apart and not design.noiseless and not design.cell_noise
        return Quadrature(_filtered) if plain else None
    if model.distribution == "multivariate_t":
        plain = apart and not design.noiseless and not design.cell_noise
        return Quadrature(_multivariate_t) if plain else None
    if apart:
        if design.noiseless:
            return Quadrature(_noiseless, draws=False, cheap=True)
        if design.cell_noise:
            return Quadrature(_noisy, cheap=not normal or len(design.bucket_labels) > _MANY_BUCKETS)
        return Quadrature(_one_factor, cheap=True)
    if design.noiseless:
        nested = normal and model.factors == "nested"
        return Quadrature(_noiseless_nested, draws=False, cheap=True) if nested else None
    return Quadrature(_nested) if normal and splits and not design.cell_noise else None


def has_marginal_form(design: Design) -> bool:
    return is_gaussian(design) or quadrature(design) is not None


def require_marginal_form(design: Design, remedy: str) -> None:
    if not has_marginal_form(design):
        raise ModelError(f"{_NO_MARGINAL_FORM} {remedy}")
