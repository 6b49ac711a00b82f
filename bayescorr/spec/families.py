"""The priors' distribution and quantile functions, without the slow import of `scipy.stats`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special


@dataclass(frozen=True)
class Family:
    """A distribution with its arguments, which may be arrays."""

    within: Callable[[Any], Any]
    """The distribution function, inside the support."""
    ppf: Callable[[Any], Any]
    support: tuple[Any, Any] = (-np.inf, np.inf)

    def cdf(self, x: Any) -> Any:
        with np.errstate(divide="ignore"):
            return self.within(np.clip(x, *self.support))

    def mapped(self, forward: Callable[[Any], Any], back: Callable[[Any], Any]) -> "Family":
        """Of an increasing function of the variable."""
        ends = forward(self.support[0]), forward(self.support[1])
        return Family(lambda x: self.within(back(x)), lambda p: forward(self.ppf(p)), ends)

    def scaled(self, shift: Any, scale: Any) -> "Family":
        return self.mapped(lambda x: shift + scale * x, lambda x: (x - shift) / scale)


_NORMAL, _POSITIVE = Family(special.ndtr, special.ndtri), (0.0, np.inf)


def _truncated_normal(mu: Any, sigma: Any, lower: Any, upper: Any) -> Family:
    """In logs, and mirrored if it lies in the upper tail, so that a far tail keeps its digits."""
    side = np.where(lower > mu, -1.0, 1.0)

    def log_cdf(x: Any) -> Any:
        return special.log_ndtr(side * (x - mu) / sigma)

    top = np.maximum(log_cdf(lower), log_cdf(upper))
    first, last = (np.exp(log_cdf(end) - top) for end in (lower, upper))

    def ppf(p: Any) -> Any:
        with np.errstate(divide="ignore"):
            return mu + side * sigma * special.ndtri_exp(top + np.log(first + p * (last - first)))

    return Family(
        lambda x: (np.exp(log_cdf(x) - top) - first) / (last - first), ppf, (lower, upper)
    )


def _student(nu: Any, mu: Any, sigma: Any) -> Family:
    return Family(lambda x: special.stdtr(nu, x), lambda p: special.stdtrit(nu, p)).scaled(
        mu, sigma
    )


def _half(whole: Family) -> Family:
    return Family(lambda x: 2 * whole.within(x) - 1, lambda p: whole.ppf((1 + p) / 2), _POSITIVE)


def _gamma(alpha: Any, rate: Any) -> Family:
    unit = Family(
        lambda x: special.gammainc(alpha, x), lambda p: special.gammaincinv(alpha, p), _POSITIVE
    )
    return unit.scaled(0.0, 1 / rate)


def _beta(a: Any, b: Any) -> Family:
    return Family(
        lambda x: special.betainc(a, b, x), lambda p: special.betaincinv(a, b, p), (0.0, 1.0)
    )


def _uniform(lower: Any, upper: Any) -> Family:
    width = upper - lower
    return Family(lambda x: (x - lower) / width, lambda p: lower + p * width, (lower, upper))


_FAMILIES: dict[str, Callable[..., Family]] = {
    "Normal": _NORMAL.scaled,
    "TruncatedNormal": _truncated_normal,
    "StudentT": _student,
    "HalfNormal": lambda sigma: _half(_NORMAL.scaled(0.0, sigma)),
    "HalfCauchy": lambda scale: _half(_student(1.0, 0.0, scale)),
    "LogNormal": lambda mu, sigma: _NORMAL.scaled(mu, sigma).mapped(np.exp, np.log),
    "Exponential": lambda rate: _gamma(1.0, rate),
    "Gamma": _gamma,
    "Beta": _beta,
    "Uniform": _uniform,
    # One correlation's marginal when there are two factors; larger matrices concentrate it.
    "LKJCorr": lambda eta: _beta(eta, eta).scaled(-1.0, 2.0),
}


def family_of(name: str, arguments: Mapping[str, Any]) -> Family:
    """A prior's, from its arguments in order."""
    return _FAMILIES[name](*arguments.values())
