"""The PD whose most likely average default rate is the observed one (Miu and Ozdemir 2007, B)."""

from functools import lru_cache

import numpy as np
from scipy.special import ndtr, ndtri

_CELLS = 4096
_PROBITS = np.linspace(-4.75, 3.0, 63)


def _mode_of_average(probit: float, rho: float, periods: int) -> float:
    """By convolving Vasicek's distribution on a grid, where the paper simulates."""
    pd = float(ndtr(probit))
    # The mode is near or below the mean, and rates are positive: higher rates cannot affect it.
    width = min(1.5 * pd, 1.0) * periods / _CELLS
    edges = np.clip((np.arange(_CELLS + 1) - 0.5) * width, 0, 1)
    single = np.diff(ndtr((np.sqrt(1 - rho) * ndtri(edges) - probit) / np.sqrt(rho)))
    total, one = single, np.fft.rfft(single, 2 * _CELLS)
    for digit in f"{periods:b}"[1:]:  # doubling the periods, and adding one
        total = np.fft.irfft(np.fft.rfft(total, 2 * _CELLS) ** 2)[:_CELLS]
        if digit == "1":
            total = np.fft.irfft(np.fft.rfft(total, 2 * _CELLS) * one)[:_CELLS]
    return float(total.argmax()) * width / periods


@lru_cache(maxsize=256)
def _modes(rho: float, periods: int) -> np.ndarray:
    return np.array([_mode_of_average(probit, rho, periods) for probit in _PROBITS])


def mode_matching_pd(average: float, rho: float, periods: int) -> float:
    """NaN where the distribution of the average has no interior mode, as at a high rho."""
    modes = _modes(rho, periods)
    usable = (modes > 0) & (modes < 1)
    if average == 0 or usable.sum() < 2:
        return 0.0 if average == 0 else np.nan
    return float(
        ndtr(np.interp(ndtri(average), ndtri(modes[usable]), _PROBITS[usable], np.nan, np.nan))
    )
