import numpy as np
import pytest

import bayescorr as bc
from bayescorr.compat import pm
from bayescorr.spec.families import family_of

PRIORS = [
    bc.Prior("Normal", mu=-2, sigma=1.5),
    bc.Prior("TruncatedNormal", mu=0.3, sigma=0.3, lower=-0.1, upper=0.9),
    bc.Prior("StudentT", nu=2, mu=1, sigma=0.7),
    bc.Prior("HalfNormal", sigma=0.4),
    bc.Prior("HalfCauchy", beta=3),
    bc.Prior("LogNormal", mu=-1, sigma=0.5),
    bc.Prior("Exponential", lam=4),
    bc.Prior("Gamma", alpha=2, beta=8),
    bc.Prior("Beta", alpha=0.5, beta=40),
    bc.Prior("Uniform", lower=-0.2, upper=0.9),
]


@pytest.mark.parametrize("prior", PRIORS, ids=str)
def test_each_family_has_pymcs_density(prior):
    family = family_of(prior.name, prior.arguments)
    points = family.ppf([0.01, 0.6, 0.99])
    theirs = pm.logp(getattr(pm, prior.name).dist(**prior.arguments), points)
    np.testing.assert_allclose(family.logpdf(points), theirs.eval(mode="FAST_COMPILE"), rtol=1e-5)
