"""Small synthetic panels that many tests share."""

from functools import cache

import numpy as np
import pandas as pd

import bayescorr as bc

PDS = {"A": 0.01, "B": 0.03, "C": 0.1}
MOVES = {
    "A": {"A": 0.9, "B": 0.08, "C": 0.015, "D": 0.005},
    "B": {"A": 0.06, "B": 0.82, "C": 0.09, "D": 0.03},
    "C": {"A": 0.01, "B": 0.12, "C": 0.72, "D": 0.15},
}
SEPARATE = {
    "threshold": bc.Prior("Normal", mu=-2, sigma=1.5),
    "loading": bc.Prior("Beta", alpha=1.5, beta=2),
}
"""A prior for each parameter, as the reference posterior and the files of format 1 have."""


def years(count):
    return range(2001, 2001 + count)


def macro(count, seed=0):
    return pd.DataFrame({"gdp": np.random.default_rng(seed).normal(2, 1.5, count)}, years(count))


@cache
def counts(periods=12, seed=1, segments=None):
    return bc.simulate(
        None,
        {"pd": PDS, "rho": 0.12},
        periods=years(periods),
        obligors=300,
        segments=segments,
        covariates=macro(periods),
        seed=seed,
    )


@cache
def sectors(periods=12, seed=1):
    model, params = (
        bc.Model(factors="nested"),
        {"pd": [0.01, 0.02, 0.04], "rho": [0.1, 0.2, 0.15], "rho_inter": 0.07},
    )
    return bc.simulate(
        model,
        params,
        periods=years(periods),
        obligors=400,
        segments=["x", "y", "z"],
        covariates=macro(periods),
        seed=seed,
    )


@cache
def sectors_by_grade(periods=8, seed=1):
    times = {"x": [1, 0.5, 1.2], "y": [2.5, 1, 0.6], "z": [0.5, 2, 1.5]}
    pds = {
        s: dict(zip(PDS, np.multiply(t, [*PDS.values()]), strict=True)) for s, t in times.items()
    }
    params = {"pd": pds, "rho": [0.1, 0.2, 0.15], "rho_inter": 0.07}
    model = bc.Model(factors="nested")
    return bc.simulate(model, params, periods=years(periods), obligors=500, seed=seed)


LINKS = [
    {},
    {"factors": "independent"},
    {"factors": "nested"},
    {"factors": "nested", "by": "grade"},
]


@cache
def many_segments():
    """More than are whitened."""
    pds = np.exp(np.random.default_rng(0).normal(0, 0.3, (31, 1))) * [0.02, 0.05, 0.1]
    params = {"pd": pds, "rho": 0.12, "rho_inter": 0.07}
    return bc.simulate(bc.Model(factors="nested"), params, periods=3, obligors=2000, seed=1)


@cache
def rates(periods=12, seed=1, censor_at=None):
    params = {"pd": PDS, "rho": 0.12, "noise": 0.2}
    return bc.simulate(
        bc.Model(censor_at=censor_at),
        params,
        periods=years(periods),
        covariates=macro(periods),
        seed=seed,
    )


@cache
def migrations(periods=12, seed=1):
    return bc.simulate(
        None,
        {"migration": MOVES, "rho": 0.08},
        periods=years(periods),
        obligors=300,
        covariates=macro(periods),
        seed=seed,
    )


def table(obligors, defaults, **labels):
    """From arrays over ``[period, grade]``, with years for periods."""
    return bc.read(obligors=obligors, defaults=defaults, period=years(len(defaults)), **labels)


def assert_same_posterior(first, second, names=None):
    """Means and spreads agree within Monte Carlo error."""
    a, b = (fit.summary(names) for fit in (first, second))
    moving = a["sd"] > 0
    error = np.sqrt(a["sd"] ** 2 / a["ess"] + b["sd"] ** 2 / b["ess"])
    assert ((a["mean"] - b["mean"]).abs() < 4.5 * error)[moving].all(), pd.concat([a, b], axis=1)
    # The middle half, since the standard deviation of a long-tailed posterior is itself noisy.
    first, second = (fit.summary(names, interval=0.5)[moving] for fit in (first, second))
    np.testing.assert_allclose(*(t["upper"] - t["lower"] for t in (first, second)), rtol=0.2)
