"""Observed series that explain part of the factor (Kalkbrener and Onwunta 2009, section 7.2)."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from bayescorr.distributions.ops import Tensor
from bayescorr.errors import ModelError
from bayescorr.model.design import Design
from bayescorr.model.scope import Scope


@dataclass(frozen=True)
class Explained:
    """The part of a unit-variance factor that the covariates account for."""

    mean: Tensor
    """Over ``[period, factor]``."""
    variance: Tensor
    """Over ``[factor]``."""


def covariates(scope: Scope) -> Explained:
    """Each factor's explained part; under nested factors, that of the global one."""
    design = scope.design
    if not design.model.covariates:
        return Explained(pt.as_tensor(np.zeros((design.n_periods, 1))), pt.as_tensor(np.zeros(1)))
    dims = (*(() if design.model.factors == "nested" else design.factor_dims), "covariate")
    names, count = design.entry_names("beta", dims), len(design.model.covariates)
    shape = (len(names) // count, count)
    belief = scope.belief("beta", dims)

    def checked_correlation(design: Design) -> np.ndarray:
        correlation, beta = design.covariate_correlation, np.nan_to_num(belief.fixed).reshape(shape)
        if ((beta @ correlation * beta).sum(axis=1) >= 1).any():
            raise ModelError("The fixed beta would explain all of the factor's variance or more.")
        return correlation

    correlation = scope.data("covariate_correlation", checked_correlation)
    if not belief.free.any():
        beta = pt.as_tensor(belief.fixed.reshape(shape))
    elif belief.free.all() and (belief.low == -1).all() and (belief.high == 1).all():
        # Maps the whole space onto the ellipsoid where less than all the variance is explained.
        raw = scope.coordinates(names, lambda _: 0.0).reshape(shape)
        total = 1 + (pt.dot(raw, correlation) * raw).sum(axis=1, keepdims=True)
        flat = (raw / pt.sqrt(total)).reshape((len(names),))
        beta = flat.reshape(shape)
        scope.add_jacobian(-(count + 2) / 2 * pt.log(total))
        scope.weigh(belief, flat)
    else:
        raise ModelError("Fix all of beta or none of it, and give it a prior without bounds.")
    scope.report("beta", beta, dims)
    mean = pt.dot(scope.data("covariate_scores", Design.standard_scores), beta.T)
    return Explained(mean, (pt.dot(beta, correlation) * beta).sum(axis=1))
