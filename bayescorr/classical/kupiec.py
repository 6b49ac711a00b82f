"""Kupiec's (2009) regression of the probits of default rates on grade and period effects."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from bayescorr.classical.arguments import one_of
from bayescorr.data.bucket_rates import Series, masked_mean
from bayescorr.data.panel import Panel
from bayescorr.display import counted, listed
from bayescorr.errors import DataError, ModelError
from bayescorr.results.summary import describe

_POWERS = {"sd": 0.5, "variance": 1.0, "equal": 0.0}


def _floored(series: Series, floor: float) -> np.ndarray:
    return np.where(series.rate == 0, floor, np.where(series.rate == 1, 1 - floor, series.rate))


def _effects(
    y: np.ndarray, weight: np.ndarray, copies: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Weighted least squares for ``y[period, bucket] = a[bucket] + b[period]``, ``b`` of mean zero.

    Each row of ``copies`` says how often a sample holds each period; ``weight`` is by sample and
    bucket.
    """
    cell, y = weight[:, None, :] * ~np.isnan(y), np.nan_to_num(y)
    share = cell / cell.sum(axis=2, keepdims=True)
    mean, cell = (share * y).sum(axis=2), cell * copies[..., None]
    # The period effects are eliminated, which leaves one small system for each sample.
    normal = cell.sum(axis=1)[..., None] * np.eye(y.shape[1]) - cell.swapaxes(1, 2) @ share
    a = (
        np.linalg.pinv(normal, 1e-10, hermitian=True)
        @ (cell * (y - mean[..., None])).sum(axis=1)[..., None]
    )[..., 0]
    b = mean - (share * a[:, None]).sum(axis=2)
    level = np.average(b, axis=1, weights=copies)[:, None]
    return np.where(cell.any(axis=1), a + level, np.nan), b - level


def _regress(y: np.ndarray, copies: np.ndarray, weights: str) -> tuple[np.ndarray, ...]:
    """Intercepts, period effects, first-stage residual variances and rho (eqs. 9 and 11)."""
    a, b = _effects(y, np.ones((len(copies), y.shape[1])), copies)
    squares = np.nansum(copies[..., None] * (y - a[:, None] - b[..., None]) ** 2, axis=1)
    variance = np.maximum(squares / np.maximum(copies @ ~np.isnan(y), 1), 1e-12)
    a, b = _effects(y, variance ** -_POWERS[weights], copies)
    spread = np.average(b**2, axis=1, weights=copies)
    return a, b, variance, spread / (1 + spread)


class KupiecRegression:
    """The result of `kupiec`.

    Attributes
    ----------
    table : DataFrame
        Each bucket's ``intercept``, ``noise`` and ``pd`` (eq. 12). That PD leaves the noise out,
        so it lies below the mean default rate.
    rho : float
    factor : Series
        By period (eq. 10, with its sign mended); positive is good.
    """

    def __init__(
        self, panel: Panel, floor: float, weights: str, resamples: int, seed: int | None
    ) -> None:
        self._series, self._weights, self._floor = Series.apart(panel), weights, floor
        self._resamples, self._seed = resamples, seed
        seen = ~np.isnan(self._series.rate).all(axis=1)
        self._y = ndtri(_floored(self._series, floor))[seen]
        if min(self._y.shape) < 2:
            raise DataError("The regression needs at least two periods and two buckets.")
        a, b, variance, rho = (
            part[0] for part in _regress(self._y, np.ones((1, len(self._y))), weights)
        )
        self.rho = float(rho)
        columns = {"intercept": a, "noise": np.sqrt(variance), "pd": ndtr(a * np.sqrt(1 - rho))}
        self.table = pd.DataFrame(columns, self._series.buckets)
        periods = pd.Index(self._series.panel.periods, name="period")[seen]
        self._effect = pd.Series(b, periods)
        self.factor = (-self._effect / np.sqrt(np.mean(b**2))).rename("factor")

    @cached_property
    def _copies(self) -> np.ndarray:
        count = len(self._y)
        return np.random.default_rng(self._seed).multinomial(
            count, np.full(count, 1 / count), self._resamples
        )

    def _resample(self, y: np.ndarray) -> tuple[np.ndarray, ...]:
        seen = ~np.isnan(y).all(axis=1)
        chunks = np.array_split(
            self._copies[:, seen], max(len(self._copies) * y.size // 2_000_000, 1)
        )
        parts = [_regress(y[seen], copies, self._weights) for copies in chunks]
        a, b, _, rho = map(np.concatenate, zip(*parts, strict=True))
        return ndtr(a * np.sqrt(1 - rho[:, None])), rho, -b / np.sqrt(rho / (1 - rho))[:, None]

    @cached_property
    def _draws(self) -> tuple[np.ndarray, ...]:
        return self._resample(self._y)

    def bootstrap(self, interval: float = 0.95) -> pd.DataFrame:
        """The sampling distribution of the PDs, rho and the factor, resampling whole periods."""
        pds, rho, factor = self._draws
        labels = [
            *(f"pd[{b}]" for b in self.table.index),
            "rho",
            *(f"factor[{t}]" for t in self.factor.index),
        ]
        return describe(labels, np.column_stack([pds, rho, factor]), interval)

    def order_test(self, interval: float = 0.95) -> pd.DataFrame:
        """Each grade's PD less that of the grade above; ``p_value`` is the share not positive."""
        grades = len(self._series.panel.grades)
        if grades < 2:
            raise DataError("A test of order needs at least two grades.")
        names = np.reshape(self.table.index.tolist(), (-1, grades))
        steps = np.diff(self._draws[0].reshape(-1, *names.shape)).reshape(self._resamples, -1)
        labels = [f"{b} - {a}" for a, b in zip(names[:, :-1].flat, names[:, 1:].flat, strict=True)]
        return describe(labels, steps, interval).assign(p_value=(steps <= 0).mean(axis=0))

    def correlation_test(self, buckets: Sequence[str], interval: float = 0.95) -> pd.DataFrame:
        """rho from all buckets, from ``buckets`` alone, and their difference (Exhibit 14)."""
        chosen = self.table.index.isin([str(bucket) for bucket in buckets])
        if chosen.sum() != len(buckets) or len(buckets) < 2:
            raise ModelError(f"Name two or more of {listed(self.table.index, 30)}.")
        whole, part = self._draws[1], self._resample(self._y[:, chosen])[1]
        table = describe(
            ["all", "group", "group - all"], np.column_stack([whole, part, part - whole]), interval
        )
        table.loc["group - all", "p_value"] = 2 * min(
            (part <= whole).mean(), (part >= whole).mean(), 0.5
        )
        return table

    def correct(self, short: Panel) -> pd.DataFrame:
        """A short panel's PDs, ``simple`` and ``corrected`` by this one's factor (eq. 16)."""
        series = Series.apart(short)
        if outside := [period for period in short.periods if period not in self._effect.index]:
            raise DataError(f"The long panel has no factor for {listed(outside)}.")
        rate = _floored(series, self._floor)
        intercept = masked_mean(
            ndtri(rate) - self._effect.loc[list(short.periods)].to_numpy()[:, None], 0
        )
        columns = {
            "simple": masked_mean(rate, 0),
            "corrected": ndtr(np.sqrt(1 - self.rho) * intercept),
        }
        return pd.DataFrame(columns, series.buckets)

    def __repr__(self) -> str:
        replaced = counted(int(np.isin(self._series.rate, (0, 1)).sum()), "rate")
        return (
            f"Kupiec regression, rho {self.rho:.4f}; {replaced} of 0 or 1 moved by "
            f"{self._floor:g}\n{self.table}"
        )


def kupiec(
    panel: Panel,
    floor: float | None = None,
    *,
    weights: str = "sd",
    resamples: int = 5000,
    seed: int | None = None,
) -> KupiecRegression:
    """Kupiec's two-stage panel regression.

    Parameters
    ----------
    floor : float
        Replaces a rate of zero, and one less it a rate of one; needed if there are any. rho
        depends strongly on it.
    weights : {"sd", "variance", "equal"}
        The second stage weights each bucket by one over this. "sd" gives his published figures;
        "variance" is textbook generalised least squares.
    resamples, seed
        Of the bootstrap, which runs when it is first needed.
    """
    one_of("weights", weights, _POWERS)
    if floor is None and np.isin(Series.of(panel).rate, (0, 1)).any():
        raise DataError("A rate of 0 or 1 has no probit. Give floor=, such as 0.002 for 20 bp.")
    if floor is not None and not 0 < floor < 0.5:
        raise ModelError(f"floor is a small fraction, not {floor!r}.")
    return KupiecRegression(panel, floor or 0.0, weights, resamples, seed)
