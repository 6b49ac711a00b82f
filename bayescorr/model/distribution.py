"""The distribution of the factor (Kalkbrener and Onwunta 2009, section 7.1).

Given the factor ``x``, the probit of the default rate is ``intercept - slope * x``. Both t laws
write ``x = z / W``, with ``z`` normal and ``W`` a scale variable; the multivariate t also divides
each obligor's own shock by ``W``, which makes the probit ``intercept * W - slope * z``.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import prod

import numpy as np
import pytensor.tensor as pt

from bayescorr.distributions.base import normal_cdf
from bayescorr.distributions.ops import Tensor, cell_terms, matching_intercept, one_factor
from bayescorr.model.builder import Builder
from bayescorr.numerics import densities, period_probability
from bayescorr.numerics.special import LOG_ROOT_TWO_PI


def _log_probability(
    cuts: Tensor, slope: Tensor, side: np.ndarray, law: int, shape: Tensor
) -> Tensor:
    """That one obligor in each of a row's buckets defaults (``side`` 1) or survives (0)."""
    rows, buckets = cuts.type.shape
    counts = pt.stack([side, 1 - side], axis=1) * np.ones((rows, 2, buckets))
    none = np.zeros((rows, buckets))
    return one_factor(
        cuts[:, None], slope + none, shape * np.ones(rows), counts, none, [law], np.zeros((rows, 0))
    )[0]


def _flat(function: Callable[..., Tensor], *arrays: Tensor) -> Tensor:
    """Apply a function of vectors to arrays that broadcast together."""
    shape = np.broadcast_shapes(*(array.type.shape for array in arrays))
    return function(*((a * np.ones(shape)).reshape((prod(shape),)) for a in arrays)).reshape(shape)


def _log_normal_cdf(x: Tensor) -> Tensor:
    ones = np.ones(x.type.shape)
    return cell_terms(x[None], np.stack([ones, 0 * ones]), 0 * ones)[0]


@dataclass(frozen=True)
class Law:
    """The standard normal, and the interface of the others."""

    shape: Tensor
    code = densities.NORMAL
    role = period_probability.UNSCALED

    def mean_rate(self, intercept: Tensor, slope: Tensor) -> Tensor:
        """The long-run mean of the default rate."""
        return normal_cdf(intercept / pt.sqrt(1 + slope * slope))

    def intercept(self, probit: Tensor, slope: Tensor) -> Tensor:
        """The intercept at which the mean rate is ``Phi(probit)``."""
        return probit * pt.sqrt(1 + slope * slope)

    def log_density(self, x: Tensor) -> Tensor:
        return -0.5 * x * x - LOG_ROOT_TWO_PI

    def log_tail(self, x: Tensor, side: Tensor) -> Tensor:
        """The log probability of lying below ``x`` (``side`` 1) or above it (``side`` -1)."""
        return _flat(_log_normal_cdf, side * x)


class _ByQuadrature(Law):
    def mean_rate(self, intercept: Tensor, slope: Tensor) -> Tensor:
        def log_rate(a: Tensor, s: Tensor) -> Tensor:
            ones = np.ones((*a.type.shape, 1))
            return _log_probability(a[:, None], s[:, None], ones, self.code, self.shape)

        return pt.exp(_flat(log_rate, intercept, slope))

    def intercept(self, probit: Tensor, slope: Tensor) -> Tensor:
        def solve(q: Tensor, s: Tensor) -> Tensor:
            return matching_intercept(q, s, self.shape * np.ones(q.type.shape), [self.code])[0]

        return _flat(solve, probit, slope)


class Student(_ByQuadrature):
    code = densities.STUDENT
    role = period_probability.SCALES_FACTORS

    def log_density(self, x: Tensor) -> Tensor:
        nu = self.shape
        constant = pt.gammaln((nu + 1) / 2) - pt.gammaln(nu / 2) - pt.log(np.pi * (nu - 2)) / 2
        return constant - (nu + 1) / 2 * pt.log1p(x * x / (nu - 2))

    def log_tail(self, x: Tensor, side: Tensor) -> Tensor:
        def log_cdf(v: Tensor) -> Tensor:
            zeros = pt.as_tensor(np.zeros((*v.type.shape, 1)))
            return _log_probability(zeros, -v[:, None], zeros + 1, densities.SCALE, self.shape)

        return _flat(log_cdf, side * x)


class MultivariateStudent(_ByQuadrature):
    code = densities.SCALE
    role = period_probability.SCALES_CUTS

    def mean_rate(self, intercept: Tensor, slope: Tensor) -> Tensor:
        return super().mean_rate(0 * intercept, -intercept / pt.sqrt(1 + slope * slope))

    def intercept(self, probit: Tensor, slope: Tensor) -> Tensor:
        return super().intercept(probit, 0 * probit) * pt.sqrt(1 + slope * slope)


class SkewNormal(_ByQuadrature):
    code = densities.SKEW_NORMAL

    def _unstandardised(self, x: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        delta = self.shape / pt.sqrt(1 + self.shape**2)
        sd = pt.sqrt(1 - 2 / np.pi * delta**2)
        return np.sqrt(2 / np.pi) * delta + sd * x, sd, delta

    def log_density(self, x: Tensor) -> Tensor:
        v, sd, _ = self._unstandardised(x)
        return pt.log(2 * sd) + Law.log_density(self, v) + _flat(_log_normal_cdf, self.shape * v)

    def log_tail(self, x: Tensor, side: Tensor) -> Tensor:
        # Twice a bivariate normal probability, which is two obligors that share a factor.
        v, _, delta = self._unstandardised(x)
        first = pt.sqrt((1 + delta**2) / 2)

        def log_cdf(v: Tensor, second: Tensor) -> Tensor:
            loading = pt.stack([first + 0 * second, second], axis=1)
            spread = pt.sqrt(1 - loading**2)
            cuts, ones = v[:, None] * np.array([1.0, 0.0]), np.ones(loading.type.shape)
            return _log_probability(cuts / spread, loading / spread, ones, densities.NORMAL, 0.0)

        return np.log(2) + _flat(log_cdf, side * v, -side * delta / first)


def log_scale_density(scale: Tensor, nu: Tensor) -> Tensor:
    """Of ``W = sqrt(chi2(nu) / (nu - 2))``."""
    constant = np.log(2) + nu / 2 * pt.log(nu / 2 - 1) - pt.gammaln(nu / 2)
    return constant + (nu - 1) * pt.log(scale) - (nu / 2 - 1) * scale * scale


_LAWS = {
    "t": (Student, "nu"),
    "multivariate_t": (MultivariateStudent, "nu"),
    "skew_normal": (SkewNormal, "skew"),
}


def law(model: Builder) -> Law:
    """The model's distribution, with its shape parameter."""
    if model.design.model.distribution == "normal":
        return Law(pt.zeros(()))
    kind, name = _LAWS[model.design.model.distribution]
    return kind(model.parameter(name))
