"""Pareto-smoothed importance sampling (Vehtari et al. 2024), for many sets of weights at once."""

import numpy as np
from scipy.special import exprel, logsumexp, softmax

_SHORTEST_TAIL = 5
_PRIOR_K, _PRIOR_WEIGHT = 0.5, 10


def highest_reliable_k(draws: int) -> float:
    return min(1 - 1 / np.log10(draws), 0.7) if draws > 1 else 0.7


def _fitted(excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A generalised Pareto law's shape and scale for each rising row (Zhang and Stephens 2009)."""
    count = excess.shape[1]
    points, quartile = 30 + int(np.sqrt(count)), excess[:, [int(count / 4 + 0.5) - 1]]
    spacing = 1 - np.sqrt(points / np.arange(0.5, points))
    thetas = 1 / excess[:, -1:] + spacing / (3 * quartile)
    shapes = np.log1p(-thetas[:, :, None] * excess[:, None]).mean(axis=2)
    profile = count * (np.log(-thetas / shapes) - shapes - 1)
    theta = (softmax(profile, axis=1) * thetas).sum(axis=1, keepdims=True)
    shape = np.log1p(-theta * excess).mean(axis=1, keepdims=True)
    shrunk = (count * shape + _PRIOR_WEIGHT * _PRIOR_K) / (count + _PRIOR_WEIGHT)
    return np.where(quartile > excess[:, :1], shrunk, np.nan), -shape / theta


def smoothed(log_weights: np.ndarray, efficiency: float) -> tuple[np.ndarray, np.ndarray]:
    """Each row normalised, with a fitted tail's quantiles for its largest; and that tail's k.

    ``efficiency`` is the share of the draws that are effective. Where no tail can be fitted, k is
    infinite and the weights stay.
    """
    draws = log_weights.shape[1]
    result = log_weights - log_weights.max(axis=1, keepdims=True)
    length = int(3 * np.sqrt(draws / efficiency) if draws * efficiency > 225 else draws / 5)
    k = np.full((len(result), 1), np.nan)
    if length >= _SHORTEST_TAIL:
        rows = np.arange(len(result))[:, None]
        top = np.argpartition(result, -length - 1, axis=1)[:, -length - 1 :]
        top = top[rows, result[rows, top].argsort(axis=1)]
        cutoff, tail = np.hsplit(np.exp(result[rows, top]), [1])
        with np.errstate(all="ignore"):
            k, scale = _fitted(tail - cutoff)
            rarity = -np.log1p(-np.arange(0.5, length) / length)
            quantiles = np.minimum(np.log(cutoff + scale * rarity * exprel(k * rarity)), 0.0)
        result[rows, top[:, 1:]] = np.where(np.isnan(k), result[rows, top[:, 1:]], quantiles)
    return result - logsumexp(result, axis=1, keepdims=True), np.where(np.isnan(k), np.inf, k)[:, 0]
