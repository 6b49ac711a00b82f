"""The Basel Committee's Working Paper 14 (2005): its two tests of calibration, and its designs."""

import itertools

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import multinomial

OBLIGORS, PHI, LEVEL = 1000, 0.2, 0.05
_RISING = np.array([0.01, 0.02, 0.03, 0.04, 0.06])
DESIGNS = {
    "The PD of 3% is right": (np.full(5, 0.03), np.full(5, 0.03), np.full(5, 0.05)),
    "Each PD is 0.5 points too low": (_RISING, _RISING + 0.005, np.linspace(0.05, 0.09, 5)),
}
"""For each of five years: the assigned PD, the true one, and rho."""
_LIGHTS = [0.5, 0.3, 0.15, 0.05]
"""The chances of green, yellow, orange and red, if defaults are independent."""


def factors(rng, shape):
    """AR(1) along the last axis."""
    factor = rng.normal(size=shape)
    for t in range(1, shape[-1]):
        factor[..., t] = PHI * factor[..., t - 1] + np.sqrt(1 - PHI**2) * factor[..., t]
    return factor


def defaults(rng, pd, rho, factor, obligors=OBLIGORS):
    return rng.binomial(obligors, ndtr((ndtri(pd) - np.sqrt(rho) * factor) / np.sqrt(1 - rho)))


def normal_test(counts, assigned):
    """Whether it rejects, for ``counts[..., year]``."""
    errors = counts / OBLIGORS - assigned
    return errors.sum(axis=-1) > ndtri(1 - LEVEL) * np.sqrt(len(assigned)) * errors.std(-1, ddof=1)


def traffic_lights(counts, assigned):
    """Whether they reject. Histories are ranked by their greens, then their yellows, and so on."""
    expected, years, ranking = OBLIGORS * assigned, len(assigned), [1000, 100, 10, 1]
    excess = (counts - expected) / np.sqrt(expected * (1 - assigned))
    score = np.take(ranking, np.digitize(excess, ndtri(np.cumsum(_LIGHTS)[:-1]))).sum(axis=-1)
    every = [x for x in itertools.product(range(years + 1), repeat=4) if sum(x) == years]
    is_rare = multinomial.pmf(every, years, _LIGHTS).cumsum() < LEVEL
    return score <= (np.array(every) @ ranking)[is_rare].max()


def alarms(name, test, rng, histories=200_000):
    assigned, true, rho = DESIGNS[name]
    return test(defaults(rng, true, rho, factors(rng, (histories, 5))), assigned).mean()
