"""PyMC distributions of defaults, migrations and rates, with their factors integrated out.

Use them in a model of your own, as you would any PyMC distribution::

    with pm.Model():
        threshold = pm.Normal("threshold", -2, 1.5, shape=grades)
        loading = pm.Beta("loading", 1.5, 2)
        BinomialMixture("defaults", n=obligors, threshold=threshold, loading=loading, observed=d)
"""

from bayescorr.distributions import backends  # noqa: F401
from bayescorr.distributions.mixtures import (
    AR1BinomialMixture,
    BinomialMixture,
    MultinomialMixture,
    MultivariateTBinomialMixture,
    NestedBinomialMixture,
    SkewNormalBinomialMixture,
    StudentTBinomialMixture,
)
from bayescorr.distributions.rates import CorrelatedVasicek

__all__ = [
    "AR1BinomialMixture",
    "BinomialMixture",
    "CorrelatedVasicek",
    "MultinomialMixture",
    "MultivariateTBinomialMixture",
    "NestedBinomialMixture",
    "SkewNormalBinomialMixture",
    "StudentTBinomialMixture",
]
