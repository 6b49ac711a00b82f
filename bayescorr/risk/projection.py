"""The coming periods under one scenario."""

from dataclasses import dataclass

import numpy as np

from bayescorr.simulation.expectations import mean_cumulative
from bayescorr.simulation.outcomes import Economy, Outcomes, by_state

_PATHS = 20_000
_MOST_CELLS = 20_000_000


@dataclass(frozen=True, eq=False)
class Assumptions:
    """What is given. Factors are over ``[1, period, factor]``."""

    today: np.ndarray | None = None
    path: np.ndarray | None = None
    """The factors of the first coming periods."""
    scores: np.ndarray | None = None
    """The covariates' standard scores in every coming period."""


@dataclass(frozen=True, eq=False)
class Projection:
    expected: np.ndarray
    """Over ``[period, segment, grade, state]``, default first."""
    rates: np.ndarray
    """Simulated default rates, over ``[path, period and bucket]``."""
    cumulative: np.ndarray
    error: np.ndarray
    """The standard error of ``cumulative``."""


def _economy_at(
    draws: Outcomes, factor: np.ndarray, scores: np.ndarray | None, rng: np.random.Generator
) -> Economy:
    """One period with these factors; under a t, with a scale drawn given them."""
    factor = np.broadcast_to(factor, (len(draws), 1, draws.design.n_factors))
    rest = factor - (0.0 if scores is None else draws.explained(scores))
    scale = np.ones((len(draws), 1, 1))
    if "nu" in draws.values:
        nu = draws.values["nu"][:, None, None]
        squares = rest * (rest @ np.linalg.pinv(draws.residual_covariance))
        terms = draws.design.n_factors if draws.design.shares_scale else 1
        squares = squares.sum(axis=2, keepdims=True) if draws.design.shares_scale else squares
        scale = np.sqrt(rng.chisquare(nu + terms, squares.shape) / (nu - 2 + squares))
    multivariate = draws.design.model.distribution == "multivariate_t"
    return Economy(factor, scale if multivariate else np.ones_like(scale), rest * scale)


def _cumulative(draws: Outcomes, rates: np.ndarray) -> np.ndarray:
    """Along each path. Migrating obligors follow the matrices; others keep their grade."""
    grades, states = draws.design.panel.grades, draws.design.coords.get("to_grade")
    if states is None:
        return 1 - np.cumprod(1 - rates[..., 0], axis=1)
    result = np.full(rates.shape[:-1], np.nan)
    where, defaulted = np.eye(len(grades)), 0.0
    for t in range(rates.shape[1] if states[:-1] == grades else 1):
        result[:, t] = defaulted = defaulted + (where @ rates[:, t, ..., :1])[..., 0]
        where = where @ rates[:, t, ..., :0:-1]
    return result


def _rates(
    draws: Outcomes, count: int, given: Assumptions, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Expected and simulated rates over ``[draw, period, segment, grade, state]``."""
    design, expected, simulated, scores = draws.design, [], [], given.scores
    state = draws.fitted_state()[:, -1:]
    if given.today is not None:
        latest = design.standard_scores()[-1:] if design.model.covariates else None
        state = _economy_at(draws, given.today, latest, rng).state
    for factor in [] if given.path is None else given.path[0, :, None, None]:
        economy = _economy_at(draws, factor, None if scores is None else scores[:1], rng)
        expected.append(draws.expected_rates(factor))
        simulated.append(draws.draw_rates(rng, economy))
        state, count, scores = economy.state, count - 1, None if scores is None else scores[1:]
    if count:
        phi = draws.values.get("phi", np.zeros(len(draws)))[:, None, None]
        carry = phi ** np.arange(1, count + 1)[:, None]
        expected.append(by_state(mean_cumulative(draws, carry * state, 1 - carry**2, scores)))
        economy = draws.draw_economy(rng, np.ones(count), scores, state[:, 0])
        simulated.append(draws.draw_rates(rng, economy))
    return np.concatenate(expected, axis=1), np.concatenate(simulated, axis=1)


def project(
    draws: Outcomes, periods: int, given: Assumptions, rng: np.random.Generator, share: float = 1.0
) -> Projection:
    """Each draw is used equally often. One of several scenarios gets its ``share`` of the paths."""
    cells = periods * draws.design.observations.counts[:, 0].size
    paths = max(int(share * min(_PATHS, _MOST_CELLS // cells)) // len(draws), 1) * len(draws)
    expected, rates, totals = np.zeros(1), [], []
    for chunk in draws.in_blocks(cells, np.arange(paths) % len(draws)):
        means, simulated = _rates(chunk, periods, given, rng)
        expected = expected + means.sum(axis=0) / paths
        rates.append(simulated[..., 0].reshape(len(chunk), -1))
        totals.append(_cumulative(chunk, simulated).reshape(len(chunk), -1))
    rate, total = np.concatenate(rates), np.concatenate(totals)
    # The simulated rates have a known mean, and their error is most of the cumulative PD's.
    errors = (rate - expected[..., 0].ravel()).reshape(paths, periods, -1)
    control = errors.cumsum(axis=1).reshape(paths, -1)
    gain = ((total - total.mean(axis=0)) * control).mean(axis=0) / (control.var(axis=0) + 1e-30)
    total = total - gain * control
    return Projection(expected, rate, total.mean(axis=0), total.std(axis=0) / np.sqrt(paths))


def mixture(parts: list[Projection], weights: np.ndarray, rng: np.random.Generator) -> Projection:
    """Of scenarios or models that were simulated independently."""
    if len(parts) == 1:
        return parts[0]
    size = min(sum(len(part.rates) for part in parts), _PATHS)
    counts = np.diff(np.round(size * weights.cumsum()), prepend=0).astype(int)
    rates = [
        part.rates[np.resize(rng.permutation(len(part.rates)), count)]
        for part, count in zip(parts, counts, strict=True)
    ]
    return Projection(
        np.tensordot(weights, [part.expected for part in parts], 1),
        np.concatenate(rates),
        weights @ np.array([part.cumulative for part in parts]),
        np.sqrt(weights**2 @ np.array([part.error**2 for part in parts])),
    )
