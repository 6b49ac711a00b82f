"""The binomial, multinomial and asymptotic likelihoods, as cells that await their factor."""

import dataclasses
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from bayescorr.distributions.ops import Tensor
from bayescorr.model.builder import Builder
from bayescorr.model.structure import Structure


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


def in_rows(array: Tensor, *leading: int) -> Tensor:
    """A `Cells` array as kernels take it: ``[*leading, cut, bucket]`` or ``[*leading, bucket]``."""
    buckets = int(np.prod(array.type.shape[-3:]) // np.prod(leading))
    if array.ndim == 3:
        return array.reshape((*leading, buckets))
    cuts = array.type.shape[0]
    last = len(leading)
    return array.reshape((cuts, *leading, buckets)).transpose(*range(1, last + 1), 0, last + 1)


def cells(model: Builder, structure: Structure) -> Cells:
    """Every period's observations, with the parameters that they depend on."""
    design = model.design
    counts = model.data("counts", lambda d: d.grouped(d.observations.counts))
    gaussian = model.data("exact", lambda d: d.grouped(d.observations.gaussian))
    constant = model.data("constant", lambda design: design.observations.constant)
    # Data, since PyTensor 2 rewrites a product with constant ones into a broadcast that can fail.
    everywhere = model.data("everywhere", lambda _: np.ones(gaussian.type.shape))

    slope = design.grouped(structure.slope)
    scaled = design.grouped(structure.intercept) * everywhere
    cuts = scaled - slope * structure.explained.mean[:, :, None]
    slope = slope * pt.sqrt(1 - structure.explained.variance)[:, None]
    noise = None if structure.noise is None else design.grouped(structure.noise)
    if design.model.likelihood == "asymptotic":
        # The probit of an observed rate is the bucket's probit, so their gap is noise or nothing.
        cuts = cuts - model.data("observed_probit", lambda d: d.grouped(d.observations.probit))
        if noise is not None:
            constant = constant - (gaussian * pt.log(noise)).sum(axis=(1, 2))
            precision, noise = 1 / noise, None
            cuts, scaled, slope = cuts * precision, scaled * precision, slope * precision
    return Cells(cuts, scaled, slope * everywhere, counts, gaussian, constant, noise)
