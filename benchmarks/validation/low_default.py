"""How often the PD's interval misses when rho and phi are known, without a sampler.

The threshold's posterior is one-dimensional, so a grid gives it for many thousands of panels.
Nothing here uses bayescorr's likelihood.
"""

from math import factorial

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from scipy import stats
from scipy.special import log_ndtr, ndtr, ndtri

from benchmarks.tables import show
from benchmarks.validation.miu_ozdemir import CELLS, PHI, RHO, cell_name

LOG_PRIORS = {
    "default": lambda threshold: -(threshold**2 + log_ndtr(threshold) + log_ndtr(-threshold)) / 2,
    "normal": lambda threshold: -((threshold + 2) ** 2) / (2 * 1.5**2),
}
PANELS = 20_000
_FACTOR = np.linspace(-7, 7, 561)
_TERMS = 4  # of Mehler's series for the AR(1) transition, whose next term is of order PHI**4


def _rate(threshold, factor):
    return ndtr((threshold - np.sqrt(RHO) * factor) / np.sqrt(1 - RHO))


def _likelihood(defaults, obligors, thresholds):
    """Over ``[panel, threshold]``, up to a constant."""
    seen, codes = np.unique(defaults, return_inverse=True)
    mass = stats.binom.pmf(seen[:, None, None], obligors, _rate(thresholds[:, None], _FACTOR))
    basis = hermevander(_FACTOR, _TERMS - 1) / np.sqrt([factorial(k) for k in range(_TERMS)])
    weight = stats.norm.pdf(_FACTOR) * np.diff(_FACTOR)[0]
    steps = np.einsum("dgx,xi,xj->dgij", mass * weight, basis, basis, optimize=True)
    state = np.eye(_TERMS)[0]
    for period in codes.reshape(defaults.shape).T:
        state = np.einsum("...i,...ij->...j", state, steps[period]) * PHI ** np.arange(_TERMS)
    return np.maximum(state[..., 0], 0)


def mass_below(pd, defaults, obligors):
    """By prior, each panel's posterior probability that its PD is below ``pd``."""
    offsets = 0.05 * (np.arange(-100, 40) + 0.5)
    thresholds = ndtri(pd) + offsets
    likelihood = _likelihood(defaults, obligors, thresholds)
    posteriors = {name: likelihood * np.exp(log(thresholds)) for name, log in LOG_PRIORS.items()}
    return {name: p[:, offsets < 0].sum(axis=1) / p.sum(axis=1) for name, p in posteriors.items()}


def _errors(obligors, periods, pd, rng):
    factor = rng.normal(size=(PANELS, periods))
    for t in range(1, periods):
        factor[:, t] = PHI * factor[:, t - 1] + np.sqrt(1 - PHI**2) * factor[:, t]
    defaults = rng.binomial(obligors, _rate(ndtri(pd), factor))
    return [
        f"{100 * (abs(below - 0.5) > 0.475).mean():.1f} ({100 * (below > 0.975).mean():.1f})"
        for below in mass_below(pd, defaults, obligors).values()
    ]


def run():
    rng = np.random.default_rng(1)
    sweep = [(100, 10, pd) for pd in (0.002, 0.003, 0.0032, 0.004, 0.0056, 0.007, 0.01)]
    for title, cells in (("Table 7's cells", CELLS), ("Other PDs", sweep)):
        show(
            f"{title}: two-tailed error in percent (of which too low)",
            ["Obligors, T, PD", "Default (Jeffreys)", "Normal(-2, 1.5) on the threshold"],
            [[cell_name(*cell), *_errors(*cell, rng)] for cell in cells],
        )
