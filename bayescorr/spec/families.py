"""Each prior as SciPy's distribution, for its support, distribution function and quantiles."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import stats

_FAMILIES: dict[str, Callable[..., Any]] = {
    "Normal": stats.norm,
    "TruncatedNormal": lambda mu, sigma, lower, upper: stats.truncnorm(
        (lower - mu) / sigma, (upper - mu) / sigma, mu, sigma
    ),
    "StudentT": stats.t,
    "HalfNormal": lambda sigma: stats.halfnorm(scale=sigma),
    "HalfCauchy": lambda beta: stats.halfcauchy(scale=beta),
    "LogNormal": lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
    "Exponential": lambda lam: stats.expon(scale=1 / lam),
    "Gamma": lambda alpha, beta: stats.gamma(alpha, scale=1 / beta),
    "Beta": stats.beta,
    "Uniform": lambda lower, upper: stats.uniform(lower, upper - lower),
    # One correlation's marginal when there are two factors; larger matrices concentrate it.
    "LKJCorr": lambda eta: stats.beta(eta, eta, -1, 2),
}


def family_of(name: str, arguments: Mapping[str, Any]) -> Any:
    """From a prior's arguments in order, which may be arrays."""
    return _FAMILIES[name](*arguments.values())
