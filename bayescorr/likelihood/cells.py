"""The binomial, multinomial and asymptotic likelihoods, as cells that await their factor."""

import dataclasses
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from bayescorr.distributions.ops import Tensor
from bayescorr.model.builder import Builder
from bayescorr.model.structure import Structure
from bayescorr.spec.design import Design


@dataclass(frozen=True)
class Unchanging:
    """The probits as ``cuts - slope * (explained + gain * x) - precision * observed``.

    ``cuts``, ``slope`` and ``precision`` are over ``[factor, bucket]``, the same in every period.
    """

    cuts: Tensor
    slope: Tensor
    precision: Tensor
    observed: Tensor
    explained: Tensor
    gain: Tensor
    """This and ``explained`` broadcast over ``[period, factor]``."""


@dataclass(frozen=True)
class Cells:
    """Arrays over ``[period, factor, bucket]``, after a leading axis of cuts or states.

    Given the unexplained factor ``x``, the probits are ``cuts - slope * x``, less
    ``noise * residual`` where there is ``noise``.
    """

    cuts: Tensor
    scaled: Tensor
    """The part of ``cuts`` that the multivariate t multiplies by its scale."""
    slope: Tensor
    counts: Tensor
    gaussian: Tensor
    constant: Tensor
    """Over ``[period]``."""
    noise: Tensor | None
    unchanging: Unchanging | None = None
    """The same probits, if they have that form."""

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.gaussian.type.shape

    def only(self, included: Tensor) -> "Cells":
        """Without the observations of the periods where ``included`` is zero."""
        mask = included[:, None, None]
        return dataclasses.replace(
            self,
            counts=self.counts * mask,
            gaussian=self.gaussian * mask,
            constant=self.constant * included,
        )


@dataclass(frozen=True)
class Path:
    """The factors of every period, before covariates: ``state / scale``."""

    state: Tensor
    scale: Tensor | None = None
    residual: Tensor | None = None
    """The noise of counts, over the cells, where it is sampled."""


def in_rows(array: Tensor, *leading: int) -> Tensor:
    """A `Cells` array as kernels take it: ``[*leading, cut, bucket]`` or ``[*leading, bucket]``."""
    buckets = int(np.prod(array.type.shape[-3:]) // np.prod(leading))
    if array.ndim == 3:
        return array.reshape((*leading, buckets))
    cuts = array.type.shape[0]
    last = len(leading)
    return array.reshape((cuts, *leading, buckets)).transpose(*range(1, last + 1), 0, last + 1)


@dataclass(frozen=True)
class Observed:
    """`Observations` as tensors, grouped by factor."""

    counts: Tensor
    gaussian: Tensor
    probit: Tensor
    constant: Tensor


def cells(model: Builder, structure: Structure) -> Cells:
    """Every period's observations, with the parameters that they depend on."""
    observed = Observed(
        model.data("counts", lambda d: d.grouped(d.observations.counts)),
        model.data("exact", lambda d: d.grouped(d.observations.gaussian)),
        model.data("observed_probit", lambda d: d.grouped(d.observations.probit)),
        model.data("constant", lambda design: design.observations.constant),
    )
    return cells_of(model.design, structure, observed)


def cells_of(design: Design, structure: Structure, observed: Observed) -> Cells:
    counts, gaussian, constant = observed.counts, observed.gaussian, observed.constant
    # Not constant ones, a product with which PyTensor 2 rewrites into a broadcast that can fail.
    everywhere = (gaussian >= 0).astype("float64")

    slope = design.grouped(structure.slope)
    scaled = design.grouped(structure.intercept) * everywhere
    whole, gain, precision = slope, pt.sqrt(1 - structure.explained.variance), 1.0
    cuts, slope = scaled - slope * structure.explained.mean[:, :, None], slope * gain[:, None]
    noise = None if structure.noise is None else design.grouped(structure.noise)
    if design.model.likelihood == "asymptotic":
        # The probit of an observed rate is the bucket's probit, so their gap is noise or nothing.
        cuts = cuts - observed.probit
        if noise is not None:
            constant = constant - pt.dot(in_rows(gaussian, design.n_periods), pt.log(noise).ravel())
            precision, noise = 1 / noise, None
            cuts, scaled, slope = cuts * precision, scaled * precision, slope * precision
    unchanging = None
    if noise is None and not design.model.breaks and not design.model.has_trend:
        base = design.grouped(structure.intercept[:, 0]) * precision
        full = pt.ones(whole.type.shape) * precision
        unchanging = Unchanging(
            base, whole * precision, full, observed.probit, structure.explained.mean, gain
        )
    return Cells(cuts, scaled, slope * everywhere, counts, gaussian, constant, noise, unchanging)
