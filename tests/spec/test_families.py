import numpy as np
import pytest
from scipy import stats

import bayescorr as bc
from bayescorr.spec.families import family_of

CASES = [
    (bc.Prior("Normal", mu=-2, sigma=1.5), stats.norm(-2, 1.5)),
    (
        bc.Prior("TruncatedNormal", mu=0.3, sigma=0.3, upper=0.9),
        stats.truncnorm(-np.inf, 2, 0.3, 0.3),
    ),
    (bc.Prior("TruncatedNormal", lower=-1, upper=3), stats.truncnorm(-1, 3)),
    (bc.Prior("TruncatedNormal", lower=40), stats.truncnorm(40, np.inf)),
    (bc.Prior("TruncatedNormal", lower=-41, upper=-40), stats.truncnorm(-41, -40)),
    (bc.Prior("StudentT", nu=2, mu=1, sigma=0.7), stats.t(2, 1, 0.7)),
    (bc.Prior("HalfNormal", sigma=0.4), stats.halfnorm(0, 0.4)),
    (bc.Prior("HalfCauchy", beta=3), stats.halfcauchy(0, 3)),
    (bc.Prior("LogNormal", mu=-1, sigma=0.5), stats.lognorm(0.5, 0, np.exp(-1))),
    (bc.Prior("Exponential", lam=4), stats.expon(0, 0.25)),
    (bc.Prior("Gamma", alpha=2, beta=8), stats.gamma(2, 0, 1 / 8)),
    (bc.Prior("Beta", alpha=0.5, beta=40), stats.beta(0.5, 40)),
    (bc.Prior("Uniform", lower=-0.2, upper=0.9), stats.uniform(-0.2, 1.1)),
    (bc.Prior("LKJCorr", eta=2), stats.beta(2, 2, -1, 2)),
]


@pytest.mark.parametrize(("prior", "expected"), CASES, ids=[str(prior) for prior, _ in CASES])
def test_each_family_is_scipys(prior, expected):
    found, chances = family_of(prior.name, prior.arguments), np.array([1e-4, 0.16, 0.6, 0.999])
    points = np.r_[-np.inf, -50, 0, expected.ppf(chances), 50, np.inf]
    np.testing.assert_allclose(found.support, expected.support())
    np.testing.assert_allclose(found.ppf(chances), expected.ppf(chances), rtol=1e-6)
    np.testing.assert_allclose(found.cdf(points), expected.cdf(points), rtol=1e-6, atol=1e-12)
