"""Moving a set of PDs to a given mean, by one shift of their log-odds (Tasche 2013).

Unlike a common multiplier, it keeps every PD below one. It keeps their order too.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit

_NEAREST = 1e-15


def log_odds(pd: ArrayLike) -> np.ndarray:
    """Finite even for a rate of zero or one."""
    return logit(np.clip(pd, _NEAREST, 1 - _NEAREST))


def shift_to(pd: np.ndarray, weights: np.ndarray, target: ArrayLike) -> np.ndarray:
    """The shift that gives ``pd[..., bucket]`` the weighted mean ``target[...]``."""
    start, goal = log_odds(pd), log_odds(target)
    shares = weights / weights.sum(axis=-1, keepdims=True)
    low, high = goal - start.max(axis=-1), goal - start.min(axis=-1)
    shift = np.clip(goal - log_odds((pd * shares).sum(axis=-1)), low, high)
    for _ in range(100):  # Newton's method, which halves its bracket if it would leave it
        moved = expit(start + shift[..., None])
        mean = (moved * shares).sum(axis=-1)
        if np.abs(excess := log_odds(mean) - goal).max() < 1e-11:
            break
        low, high = np.where(excess < 0, shift, low), np.where(excess < 0, high, shift)
        slope = (moved * (1 - moved) * shares).sum(axis=-1) + _NEAREST**2
        guess = shift - excess * mean * (1 - mean) / slope
        shift = np.where((low <= guess) & (guess <= high), guess, (low + high) / 2)
    return shift


def shifted(pd: np.ndarray, weights: np.ndarray, target: ArrayLike) -> np.ndarray:
    """The PDs after that shift."""
    moved = expit(log_odds(pd) + shift_to(pd, weights, target)[..., None])
    return np.where(np.asarray(target)[..., None] > 0, moved, 0.0)
