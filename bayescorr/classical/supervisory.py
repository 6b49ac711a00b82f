"""Two calculations that supervisors ask for."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import bdtr, betainc, ndtr

from bayescorr.classical.arguments import per_bucket
from bayescorr.data.panel import Panel
from bayescorr.data.series import Series
from bayescorr.inference.summary import tails
from bayescorr.numerics.vasicek import conditional_pd

MOST_DEFAULTS = 100
"""Over several periods, the most defaults for which the Pluto-Tasche bound is computed."""
_FACTOR = np.linspace(-7, 7, 561)
_WEIGHT = np.exp(-(_FACTOR**2) / 2) / np.exp(-(_FACTOR**2) / 2).sum()


def jeffreys(panel: Panel, pd: Any, *, by_period: bool = False) -> "pd.DataFrame":
    """The Jeffreys test of assigned PDs; a small ``p_value`` says that a PD is too low.

    It takes defaults as independent, so it rejects too often where they are correlated. Periods
    are pooled unless ``by_period``.
    """
    series = Series.apart(panel)
    series.require_counts("The Jeffreys test")
    return _jeffreys_table(series, per_bucket(series, pd, "pd", partial=True), by_period)


def _jeffreys_table(series: Series, assigned: np.ndarray, by_period: bool) -> pd.DataFrame:
    counts = [np.nan_to_num(array) for array in (series.obligors, series.defaults)]
    index = series.buckets
    if by_period:
        index = pd.MultiIndex.from_product(
            [series.panel.periods, index], names=["period", index.name]
        )
    n, d = (array.ravel() if by_period else array.sum(axis=0) for array in counts)
    assigned = np.resize(assigned, len(n))
    p_value = np.where(n > 0, betainc(d + 0.5, n - d + 0.5, assigned), np.nan)
    return pd.DataFrame(
        {"obligors": n.astype(int), "defaults": d.astype(int), "pd": assigned, "p_value": p_value},
        index,
    )


def _at_most(threshold: float, rho: float, obligors: np.ndarray, defaults: int) -> float:
    """The probability of no more than ``defaults`` in all, with a factor for each period."""
    rate = conditional_pd(threshold, rho, _FACTOR)[:, None]
    if len(obligors) == 1:
        return float(_WEIGHT @ bdtr(defaults, obligors[0], rate[:, 0]))
    counts, total = np.arange(defaults + 1), np.eye(1, defaults + 1)[0]
    mass = {
        n: np.diff(_WEIGHT @ bdtr(np.minimum(counts, n), n, rate), prepend=0) for n in set(obligors)
    }
    for n in obligors:
        total = np.convolve(total, mass[n])[: defaults + 1]
    return float(total.sum())


def _bound(rho: float, obligors: np.ndarray, defaults: int, level: float) -> float:
    if not len(obligors) or (len(obligors) > 1 and defaults > MOST_DEFAULTS):
        return np.nan
    if defaults == obligors.sum():
        return 1.0
    return ndtr(
        brentq(lambda at: _at_most(at, rho, obligors, defaults) - (1 - level), -9, 9, xtol=1e-7)
    )


def pluto_tasche(panel: Panel, rho: Any, *, level: float = 0.9) -> pd.DataFrame:
    """The most prudent upper ``bound`` on each grade's PD, for portfolios with few defaults.

    A grade is pooled with all those below it, and the bound is the PD at which so few defaults
    have probability ``1 - level``. Periods are independent cohorts with independent factors. Over
    several periods the bound is NaN beyond 100 pooled defaults: select the low-default grades.
    """
    series = Series.apart(panel)
    series.require_counts("The Pluto-Tasche bound")
    tails(level)
    shape = (len(series.rate), -1, len(panel.grades) or 1)
    obligors, defaults = (
        np.nan_to_num(array)
        .reshape(shape)[..., ::-1]
        .cumsum(axis=-1)[..., ::-1]
        .reshape(shape[0], -1)
        .astype(int)
        for array in (series.obligors, series.defaults)
    )
    rows = zip(
        per_bucket(series, rho, "rho", -1e-300), obligors.T, defaults.sum(axis=0), strict=True
    )
    bounds = [_bound(own, n[n > 0], d, level) for own, n, d in rows]
    return pd.DataFrame(
        {"obligors": obligors.sum(0), "defaults": defaults.sum(0), "bound": bounds}, series.buckets
    )
