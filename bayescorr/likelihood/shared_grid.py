"""The quickest quadrature, for counts whose buckets do not change from period to period."""

import numpy as np

from bayescorr.distributions.ops import Tensor, unchanging_factor
from bayescorr.likelihood.cells import Cells
from bayescorr.model.structure import Structure
from bayescorr.spec.design import Design


def shares_grid(design: Design, cells: Cells) -> bool:
    """Whether `on_shared_grid` applies. Under AR(1) it does only given the other periods."""
    model = design.model
    is_standard = model.dynamics == "iid" and not model.covariates
    is_standard &= model.distribution != "multivariate_t"
    return (
        cells.unchanging is not None
        and not design.is_asymptotic
        and model.factors in ("single", "independent")
        and (model.distribution == "normal" or is_standard)
    )


def on_shared_grid(
    structure: Structure, cells: Cells, mean: Tensor = 0.0, sd: Tensor = 1.0, *, summed: bool
) -> Tensor:
    """The log-likelihood less `Cells.constant`: by period, or else summed and differentiable.

    ``mean`` and ``sd`` are of the unexplained factor, and broadcast over ``[period, factor]``.
    """
    unchanging, law, ones = cells.unchanging, structure.law, np.ones(cells.shape[:2])
    assert unchanging is not None
    total, *_, by_period = unchanging_factor(
        unchanging.cuts.transpose(1, 2, 0),
        unchanging.slope,
        law.shape * ones[0],
        ((unchanging.explained + unchanging.gain * mean) * ones).T,
        (unchanging.gain * sd * ones).T,
        cells.counts.transpose(2, 3, 0, 1),
        [law.code, summed],
    )
    return total.sum() if summed else by_period.sum(axis=0)
