"""Every model as a mixture of Gaussian ones, for expectations that need no simulation."""

from collections.abc import Iterator

import numpy as np
from scipy.special import gammainccinv, gammaincinv, ndtr, roots_legendre

from bayescorr.model.outcomes import Outcomes

_MIXING_NODES = 40


def gaussian_nodes(outcomes: Outcomes) -> Iterator[tuple[np.ndarray, ...]]:
    """Nodes given which the model is Gaussian: weight, factor mean, variance, and cut scale."""
    one = np.ones((len(outcomes), 1))
    if "nu" in outcomes.values:
        half = outcomes.values["nu"][:, None] / 2
        ends = np.log(gammaincinv(half, 1e-15)), np.log(gammainccinv(half, 1e-12))
        gamma = np.exp(np.linspace(*ends, 2 * _MIXING_NODES))
        log_weight = half * np.log(gamma / half) + half - gamma
        weights = np.exp(log_weight) / np.exp(log_weight).sum(axis=0)
        multivariate = outcomes.design.model.distribution == "multivariate_t"
        for weight, square in zip(weights, gamma / (half - 1), strict=True):
            yield (
                (weight, 0 * one, one, np.sqrt(square))
                if multivariate
                else (weight, 0 * one, 1 / square, one)
            )
    elif "skew" in outcomes.values:
        skew = outcomes.values["skew"][:, None]
        variance = 1 + (1 - 2 / np.pi) * skew**2
        for node, weight in zip(*roots_legendre(_MIXING_NODES), strict=True):
            folded = 4 * (node + 1)
            mass = 4 * weight * np.sqrt(2 / np.pi) * np.exp(-(folded**2) / 2)
            yield (
                mass * one,
                skew * (folded - np.sqrt(2 / np.pi)) / np.sqrt(variance),
                1 / variance,
                one,
            )
    else:
        yield one, 0 * one, one, one


def probit_laws(
    outcomes: Outcomes,
    state: np.ndarray | None = None,
    unknown: np.ndarray | float = 1.0,
    scores: np.ndarray | None = None,
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Each node's weight, and the mean and variance of the probits of the rates there.

    By default in the long run. Otherwise the factors' Gaussian part has the mean ``state`` and
    the share ``unknown`` of its variance, and the covariates are ``scores``. The arrays broadcast
    to ``[value, period, segment, grade, cut]``.
    """
    design = outcomes.design
    residual = np.einsum("nkk->nk", outcomes.residual_covariance)[:, None]
    known = 0.0 if scores is None else outcomes.explained(scores)
    unseen = 1 - residual if scores is None else 0.0
    slope, noise = outcomes.slope[:, None], outcomes.by_bucket("noise")[:, None]
    for weight, lean, gain, scale in (
        (part[..., None] for part in node) for node in gaussian_nodes(outcomes)
    ):
        centre = (
            known + np.sqrt(residual) * lean + (0.0 if state is None else np.sqrt(gain) * state)
        )
        variance = slope**2 * design.per_factor(unseen + gain * residual * unknown) + noise**2
        mean = (
            outcomes.intercept[:, None] * scale[..., None, None]
            - (slope * design.per_factor(centre))[..., None]
        )
        yield weight[..., None, None], mean, variance[..., None]


def mean_cumulative(
    outcomes: Outcomes,
    state: np.ndarray | None = None,
    unknown: np.ndarray | float = 1.0,
    scores: np.ndarray | None = None,
) -> np.ndarray:
    """The probability of ending below each cut, under `probit_laws`."""
    laws = probit_laws(outcomes, state, unknown, scores)
    return np.asarray(
        sum(weight * ndtr(mean / np.sqrt(1 + variance)) for weight, mean, variance in laws)
    )


def rate_quantile(outcomes: Outcomes, level: float) -> np.ndarray:
    """Of each bucket's default rate in an infinite portfolio, over all the parameter values."""
    laws = [(w[..., 0], m[..., 0], np.sqrt(v[..., 0]) + 1e-12) for w, m, v in probit_laws(outcomes)]
    probit = np.zeros(outcomes.design.buckets)
    for step in 16 * 0.5 ** np.arange(1, 34):
        below = sum(
            (weight * ndtr((probit - mean) / sd)).mean(axis=(0, 1)) for weight, mean, sd in laws
        )
        probit += np.where(below < level, step, -step)
    return ndtr(probit)


def plug_in(outcomes: Outcomes) -> Outcomes:
    """One point: the mean of every parameter, with the thresholds that give the mean PDs."""
    means = {name: values.mean(axis=0, keepdims=True) for name, values in outcomes.values.items()}
    name = "cut" if "cut" in means else "threshold"
    target = (
        means["migration"][..., :0:-1].cumsum(axis=-1)[..., ::-1] if name == "cut" else means["pd"]
    )
    cuts = np.zeros(target.shape)
    for step in 32 * 0.5 ** np.arange(1, 44):
        reached = mean_cumulative(Outcomes(outcomes.design, means | {name: cuts}, outcomes.dims))
        cuts = cuts + np.where(reached[..., ::-1].reshape(target.shape) < target, step, -step)
    return Outcomes(outcomes.design, means | {name: cuts}, outcomes.dims)
