"""Brute-force answers from SciPy alone, sharing no code with the package."""

from pathlib import Path

import numpy as np
from scipy import stats
from scipy.special import gammaln, log_ndtr, logsumexp, ndtr

FILES = Path(__file__).with_name("files")


def log_binomial(defaults, obligors, probit):
    """Summed over the last axis."""
    defaults, obligors = np.asarray(defaults, float), np.asarray(obligors, float)
    choose = gammaln(obligors + 1) - gammaln(defaults + 1) - gammaln(obligors - defaults + 1)
    terms = defaults * log_ndtr(probit) + (obligors - defaults) * log_ndtr(-probit)
    return (choose + terms).sum(axis=-1)


def probits(threshold, loading, factor):
    loading = np.asarray(loading)
    return (threshold - loading * np.asarray(factor)[..., None]) / np.sqrt(1 - loading**2)


def log_integral(log_integrand, reach=400.0, points=20_001):
    """A dense trapezoid rule, zoomed three times onto the mass."""
    x = np.linspace(-reach, reach, points)
    for _ in range(3):
        values = log_integrand(x)
        kept = np.flatnonzero(values > values.max() - 32)
        x = np.linspace(x[max(kept[0] - 1, 0)], x[min(kept[-1] + 1, points - 1)], points)
    return logsumexp(log_integrand(x)) + np.log(x[1] - x[0])


def unit_t(nu):
    return stats.t(nu, scale=np.sqrt((nu - 2) / nu))


def unit_skew_normal(slant):
    mean, variance = stats.skewnorm.stats(slant)
    return stats.skewnorm(slant, -mean / np.sqrt(variance), 1 / np.sqrt(variance))


def one_factor(defaults, obligors, threshold, loading, law=stats.norm, **grid):
    def integrand(x):
        return log_binomial(defaults, obligors, probits(threshold, loading, x)) + law.logpdf(x)

    return log_integral(integrand, **grid)


def multivariate_t(defaults, obligors, threshold, loading, nu):
    def integrand(logs):
        inner = [
            one_factor(defaults, obligors, threshold * w, loading, reach=60, points=201)
            for w in np.exp(logs)
        ]
        return inner + stats.chi(nu, scale=1 / np.sqrt(nu - 2)).logpdf(np.exp(logs)) + logs

    return log_integral(lambda y: integrand(y - 3), reach=5, points=81)


def _dense(points=3201):
    x = np.linspace(-9, 9, points)
    return x, np.log(x[1] - x[0])


def nested(defaults, obligors, threshold, loading, share):
    x, log_step = _dense()
    total = stats.norm.logpdf(x[::4])
    for d, n, c, w, r in zip(defaults, obligors, threshold, loading, share, strict=True):
        kernel = stats.norm.logpdf(x, r * x[::4, None], np.sqrt(1 - r**2))
        total = total + logsumexp(kernel + log_binomial(d, n, probits(c, w, x)), axis=1) + log_step
    return logsumexp(total) + log_step + np.log(4)


def ar1(defaults, obligors, threshold, loading, phi):
    x, log_step = _dense()
    move = stats.norm.pdf(x, phi * x[:, None], np.sqrt(1 - phi**2)) * np.exp(log_step)
    belief, total = stats.norm.pdf(x) * np.exp(log_step), 0.0
    for d, n in zip(defaults, obligors, strict=True):
        values = log_binomial(d, n, probits(threshold, loading, x))
        belief = belief * np.exp(values - values.max())
        total += values.max() + np.log(belief.sum())
        belief = belief / belief.sum() @ move
    return total


def multinomial(counts, cuts, loading):
    """``counts[bucket, state]`` and decreasing ``cuts``, from the best state to default."""
    edges = np.pad(cuts, ((0, 0), (1, 1)), constant_values=((0, 0), (np.inf, -np.inf)))
    loading = np.asarray(loading)[..., None]

    def integrand(x):
        z = (edges - loading * x[:, None, None]) / np.sqrt(1 - loading**2)
        upper, lower = z[..., :-1], z[..., 1:]
        p = np.where(lower > 0, ndtr(-lower) - ndtr(-upper), ndtr(upper) - ndtr(lower))
        return (counts * np.log(np.maximum(p, 1e-300))).sum(axis=(1, 2)) + stats.norm.logpdf(x)

    choose = gammaln(counts.sum(axis=1) + 1).sum() - gammaln(counts + 1).sum()
    return choose + log_integral(integrand, reach=30, points=4001)


def differences(function, point, step=1e-5):
    """The gradient by central differences."""
    moves = step * np.eye(np.size(point)).reshape(-1, *np.shape(point))
    slopes = [(function(point + move) - function(point - move)) / (2 * step) for move in moves]
    return np.reshape(slopes, np.shape(point))
