"""Every model as a mixture of Gaussian ones, for expectations that need no simulation.

A built-in model's components are nodes of a quadrature. Those of a user's own are narrow ones
about its stored scenarios.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import singledispatch
from typing import Any, TypeAlias

import numpy as np
from scipy.optimize import newton
from scipy.special import gammainccinv, gammaincinv, ndtr, ndtri, roots_legendre, stdtrit

from bayescorr.simulation.draws import ParameterDraws
from bayescorr.simulation.forward_draws import ForwardDraws
from bayescorr.simulation.outcomes import Outcomes
from bayescorr.simulation.stack import Stack

Shift: TypeAlias = np.ndarray | float
"""What to take off each rate's probit, as a loss rate needs."""

BASEL_LEVEL = 0.999
_MIXING_NODES = 40
_BATCHES = 32
_BANDWIDTH, _LEAST_BANDWIDTH = 0.03, 1e-3
"""Of a scenario: as a share of the probit's spread, which it widens by 0.05%; and in probits."""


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
    unseen: np.ndarray | float = 0.0,
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Each node's weight, and the mean and variance of the probits of the rates there.

    By default in the long run. Otherwise the factors' Gaussian part has the mean ``state`` and
    the share ``unknown`` of its variance, and the covariates are ``scores``, apart from what gives
    the factors the variance ``unseen``. The arrays broadcast to
    ``[value, period, segment, grade, cut]``.
    """
    design = outcomes.design
    residual = np.einsum("nkk->nk", outcomes.residual_covariance)[:, None]
    known = 0.0 if scores is None else outcomes.explained(scores)
    unseen = 1 - residual if scores is None else unseen
    slope, noise = outcomes.slope[:, None], outcomes.by_bucket("noise")[:, None]
    for weight, slant, gain, scale in (
        (part[..., None] for part in node) for node in gaussian_nodes(outcomes)
    ):
        centre = (
            known + np.sqrt(residual) * slant + (0.0 if state is None else np.sqrt(gain) * state)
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
    unseen: np.ndarray | float = 0.0,
) -> np.ndarray:
    """The probability of ending below each cut, under `probit_laws`."""
    laws = probit_laws(outcomes, state, unknown, scores, unseen)
    return np.asarray(
        sum(weight * ndtr(mean / np.sqrt(1 + variance)) for weight, mean, variance in laws)
    )


@singledispatch
def long_run_probits(outcomes: Any, less: Shift = 0.0) -> Iterator[tuple[np.ndarray, ...]]:
    """Each node's weight, mean and sd of the default rate's probit, by value and bucket."""
    for weight, mean, variance in probit_laws(outcomes):
        yield (
            weight[:, 0, ..., 0],
            mean[:, 0, ..., 0] - less,
            np.sqrt(variance[:, 0, ..., 0]) + 1e-12,
        )


@long_run_probits.register
def _about_scenarios(draws: ForwardDraws, less: Shift = 0.0) -> Iterator[tuple[np.ndarray, ...]]:
    rho, scenarios = draws.asset_correlation, draws.scenarios
    sd = _BANDWIDTH * np.sqrt(rho / (1 - rho)) + _LEAST_BANDWIDTH
    for i, weight in enumerate(draws.arrays["weights"].T):
        yield weight[:, None, None], scenarios[:, i] - less, sd


def rate_quantile(outcomes: ParameterDraws, level: float, each: bool = False) -> np.ndarray:
    """Of each bucket's default rate in an infinite portfolio.

    Over all the parameter values, or with a leading axis for ``each`` of them.
    """
    if not each:
        return stack_quantile(Stack([outcomes]), level)
    assert isinstance(outcomes, Outcomes), "one draw has too few scenarios"
    model = outcomes.design.model
    if model.distribution == "t" and not model.noise and not model.covariates:
        nu = outcomes.values["nu"][:, None, None]  # the rate is then a function of the factor alone
        factor = stdtrit(nu, level) * np.sqrt((nu - 2) / nu)
        return ndtr(outcomes.intercept[..., 0] + np.abs(outcomes.slope) * factor)
    return _quantile(list(long_run_probits(outcomes)), level, lambda values: values)


def stack_quantile(stack: Stack, level: float, less: Sequence[Shift] | None = None) -> np.ndarray:
    """Of each bucket's rate, over all the draws of all the parts."""
    pairs = zip(stack.parts, less or [0.0] * len(stack.parts), strict=True)
    laws = [law for part, shift in pairs for law in long_run_probits(part, shift)]
    return _quantile(laws, level, lambda values: values.sum(axis=0) / len(stack))


def _quantile(
    laws: list[tuple[np.ndarray, ...]], level: float, pooled: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """By Newton's method on the probit of the distribution function, which is nearly a line."""
    probit = np.sum([pooled(weight * (mean + ndtri(level) * sd)) for weight, mean, sd in laws], 0)
    low, high = np.full(probit.shape, -40.0), np.full(probit.shape, 40.0)
    for _ in range(80):
        below, density = np.full((2, *probit.shape), 1e-300)
        for weight, mean, sd in laws:
            distance = (probit - mean) / sd
            below += pooled(weight * ndtr(distance))
            density += pooled(weight * np.exp(-(distance**2) / 2) / sd)
        low, high = np.where(below < level, probit, low), np.where(below < level, high, probit)
        reached = ndtri(np.minimum(below, 1 - 1e-16))
        guess = probit + (ndtri(level) - reached) * np.exp(-(reached**2) / 2) / density
        guess = np.where((low <= guess) & (guess <= high), guess, (low + high) / 2)
        probit, moved = guess, np.abs(guess - probit).max()
        if moved < 1e-8:
            break
    return ndtr(probit)


def exceedance(
    outcomes: ParameterDraws, rate: np.ndarray, less: Shift = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """Each value's chance that a bucket's rate exceeds ``rate``, and the density there of all.

    Their ratio is how far that value moves the quantile of all.
    """
    probit, beyond, density = ndtri(np.clip(rate, 1e-300, 1 - 1e-16)), np.zeros(1), np.zeros(1)
    for weight, mean, sd in long_run_probits(outcomes, less):
        distance = (probit - mean) / sd
        beyond = beyond + weight * ndtr(-distance)
        density = density + (weight * np.exp((probit**2 - distance**2) / 2) / sd).mean(axis=0)
    return beyond, np.maximum(density, 1e-12)


@singledispatch
def capital_correlation(outcomes: Any) -> np.ndarray:
    """The rho at which Basel's formula gives each bucket the model's own capital, by value.

    Under a normal factor that is the asset correlation, noise included. Fatter tails raise it.
    """
    if outcomes.design.model.distribution == "normal" or "pd" not in outcomes.values:
        return outcomes.asset_correlation
    stressed, pd = (
        ndtri(np.clip(rate, 1e-300, 1 - 1e-16))
        for rate in (rate_quantile(outcomes, BASEL_LEVEL, each=True), outcomes.by_bucket("pd"))
    )
    return correlation_behind(stressed, pd)


@capital_correlation.register
def _as_stored(draws: ForwardDraws) -> np.ndarray:
    return draws.by_bucket("capital_rho" if draws.design.has_pd else "rho")


def correlation_behind(stressed: np.ndarray, pd: np.ndarray) -> np.ndarray:
    """From the probits of the rate at Basel's level, and of the PD."""
    # With rho = sin(a)^2, the formula reads: stressed cos(a) - factor sin(a) = pd.
    factor = ndtri(BASEL_LEVEL)
    angle = np.arccos(np.clip(pd / np.hypot(stressed, factor), -1, 1)) - np.arctan2(
        factor, stressed
    )
    return np.sin(np.maximum(angle, 0)) ** 2


def batch_of(count: int) -> np.ndarray:
    """Runs of consecutive draws, long enough to be independent, for Monte Carlo errors."""
    return np.arange(count) * min(_BATCHES, count) // count


def batch_means(values: np.ndarray) -> np.ndarray:
    batch = batch_of(len(values))
    return np.stack([values[batch == b].mean(axis=0) for b in range(batch[-1] + 1)])


def error_of_mean(means: np.ndarray) -> np.ndarray:
    """The standard error of the mean of independent batches."""
    return means.std(axis=0) / np.sqrt(max(len(means) - 1, 1))


@singledispatch
def plug_in(outcomes: Any, by_batch: bool = False) -> Outcomes:
    """One point, or one a batch: each parameter's mean, with thresholds that give the mean PDs."""
    means = {
        name: batch_means(values) if by_batch else values.mean(axis=0, keepdims=True)
        for name, values in outcomes.values.items()
    }
    name = "cut" if "cut" in means else "threshold"
    target = (
        means["migration"][..., :0:-1].cumsum(axis=-1)[..., ::-1] if name == "cut" else means["pd"]
    )
    cuts = np.zeros(target.shape)
    for step in 32 * 0.5 ** np.arange(1, 44):
        reached = mean_cumulative(Outcomes(outcomes.design, means | {name: cuts}, outcomes.dims))
        cuts = cuts + np.where(reached[..., ::-1].reshape(target.shape) < target, step, -step)
    return Outcomes(outcomes.design, means | {name: cuts}, outcomes.dims)


@plug_in.register
def _as_basel_has_it(draws: ForwardDraws) -> Outcomes:
    """A user's parameters may have no useful mean. This has the mean PD and rho behind capital."""
    pd, rho = (draws.by_bucket(name).mean(axis=0)[None] for name in ("pd", "capital_rho"))
    values = {"pd": pd, "threshold": ndtri(np.clip(pd, 1e-300, 1 - 1e-16)), "rho": rho}
    return Outcomes(draws.design, values, dict.fromkeys(values, draws.design.bucket_dims))


def with_pds(outcomes: Outcomes, pd: np.ndarray) -> Outcomes:
    """The same model of defaults, with thresholds that give each bucket this long-run PD."""
    rest = {name: values for name, values in outcomes.values.items() if name != "cut"}
    goal = np.broadcast_to(ndtri(pd), (len(outcomes), pd.size))

    def at(threshold: np.ndarray) -> Outcomes:
        return Outcomes(outcomes.design, rest | {"threshold": threshold}, outcomes.dims)

    def excess(threshold: np.ndarray) -> np.ndarray:
        reached = np.clip(mean_cumulative(at(threshold)), 1e-300, 1 - 1e-16)
        return ndtri(reached).reshape(goal.shape) - goal

    return at(newton(excess, goal.copy(), tol=1e-7))
