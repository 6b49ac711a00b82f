"""The default map from a coordinate to a bounded parameter, and where searches start."""

import numpy as np
import pytensor.tensor as pt
from scipy.special import logit

from bayescorr.distributions.ops import Tensor
from bayescorr.model.parameters import Parameter
from bayescorr.spec.design import Design

TYPICAL_RHO = 0.1
_STARTS = {
    "rho": TYPICAL_RHO,
    "rho_level": TYPICAL_RHO,
    "rho_inter": 0.04,
    "common_correlation": 0.4,
    "phi": 0.3,
    "noise": 0.3,
    "noise_level": 0.3,
    "covariate_sd": 1.0,
    "skew": -0.5,  # the likelihood is stationary at a slant of zero
}


def starting_value(design: Design, parameter: Parameter) -> np.ndarray | float:
    """Where to start looking for a parameter's mode."""
    quantity, probits = parameter.quantity, design.observations.pooled_probits[0]
    if quantity.endswith("_spread"):
        return 0.2
    if quantity == "nu":
        return 12.0 if design.model.distribution == "t" else 30.0
    by_data = {
        "threshold": probits,
        "threshold_level": probits.mean(axis=0),
        "threshold_mean": probits.mean(),
    }
    return by_data.get(quantity, _STARTS.get(quantity, 0.0))


def constrain(raw: Tensor, low: Tensor, high: Tensor) -> tuple[Tensor, Tensor]:
    """Values within the bounds, and the log of their derivative. A tensor is a finite bound."""
    open_below, open_above = (isinstance(x, np.ndarray) and np.isinf(x[0]) for x in (low, high))
    if open_below:
        return (raw, pt.zeros(())) if open_above else (high - pt.exp(-raw), -raw)
    if open_above:
        return low + pt.exp(raw), raw
    width = high - low
    return low + width * pt.sigmoid(raw), pt.log(width) + raw - 2 * pt.softplus(raw)


def unconstrain(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Coordinates near those of ``values``, and well inside the bounds."""
    if np.isinf(low[0]):
        return values if np.isinf(high[0]) else -np.log(np.maximum(high - values, 0.05))
    if np.isinf(high[0]):
        return np.log(np.maximum(values - low, 0.05))
    return logit(np.clip((values - low) / (high - low), 0.02, 0.98))
