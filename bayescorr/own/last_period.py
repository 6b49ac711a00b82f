"""The law of a large pool's default rate in the last period, for each draw of the parameters.

Each draw gets many scenarios of fresh luck. One direction in that luck usually decides most of
the rate. Along it the scenarios are evenly spaced quantiles of a wider normal, with importance
weights. So a model with one factor is integrated almost exactly, and any model's tail is well
filled.
"""

import numpy as np
from scipy.special import ndtri

from bayescorr.display import with_progress
from bayescorr.own.simulator import Simulator
from bayescorr.simulation.expectations import BASEL_LEVEL, correlation_behind

_WIDER = 2.0
_FEWEST_SCENARIOS, _MOST_SCENARIOS, _NUMBERS = 64, 512, 80_000_000
_FEWEST_KEPT, _MOST_KEPT, _NUMBERS_KEPT = 8, 64, 2_000_000
_TRIAL_RUNS, _NUMBERS_AT_ONCE = 8192, 2_000_000
_MOST_BUCKETS_IN_PAIRS = 30
_LOWEST_RATE = 1e-30


def _probits(rates: np.ndarray) -> np.ndarray:
    return ndtri(np.clip(rates, _LOWEST_RATE, 1 - 1e-16))


def _main_direction(
    simulator: Simulator, parameters: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The unit vector of standard normals along which the buckets' mean probit changes most."""
    if simulator.normals <= 1:
        return np.ones(simulator.normals)
    rows = np.linspace(0, len(parameters) - 1, _TRIAL_RUNS // 64).astype(int)
    normals = rng.standard_normal((len(rows), 64, simulator.normals))
    level = _probits(simulator(parameters[rows], normals, rng)["rates"][..., 0]).mean(axis=2)
    level -= level.mean(axis=1, keepdims=True)
    slopes = np.linalg.lstsq(normals.reshape(level.size, -1), level.ravel(), rcond=None)[0]
    slopes[0] += 1e-12  # for luck that moves nothing
    return slopes / np.linalg.norm(slopes)


def _stratified(
    direction: np.ndarray, shape: tuple[int, int], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Standard normals over ``[draw, scenario, :]``, and weights that add up to one a draw."""
    normals = rng.standard_normal((*shape, len(direction)))
    if not len(direction):
        return normals, np.full(shape, 1 / shape[1])
    quantiles = (np.arange(shape[1]) + rng.uniform(1e-3, 1 - 1e-3, (shape[0], 1))) / shape[1]
    along = _WIDER * ndtri(quantiles)
    normals += (along - normals @ direction)[..., None] * direction
    weights = np.exp(-(along**2) * (1 - _WIDER**-2) / 2)
    return normals, weights / weights.sum(axis=1, keepdims=True)


def _power_of_two(number: float, least: int, most: int) -> int:
    return int(np.clip(2 ** np.floor(np.log2(max(number, 1))), least, most))


def _summarised(
    rates: np.ndarray, weights: np.ndarray, kept: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """From ``rates[draw, scenario, bucket, state]``."""
    probits = _probits(rates[..., 0])
    mean = np.einsum("ns,nsb->nb", weights, probits)
    deviations = (probits - mean[:, None]) * np.sqrt(weights)[..., None]
    variance = (deviations**2).sum(axis=1)
    odd, even = (
        np.einsum("ns,nsb->nb", weights[:, i::2], rates[:, i::2, :, 0])
        / weights[:, i::2].sum(axis=1, keepdims=True)
        for i in (0, 1)
    )
    stride = weights.shape[1] // kept
    chosen = np.arange(kept) * stride + rng.integers(stride, size=(len(rates), 1))
    kept_weights = np.take_along_axis(weights, chosen, axis=1)
    figures = {
        "states": np.einsum("ns,nsbk->nbk", weights, rates),
        "pd_error": (odd - even) / 2,
        "at_the_ends": np.einsum("ns,nsb->n", weights, np.isin(rates[..., 0], (0, 1))),
        "probit_mean": mean,
        "rho": variance / (1 + variance),
        "scenarios": np.take_along_axis(probits, chosen[..., None], axis=1).astype(np.float32),
        "weights": kept_weights / kept_weights.sum(axis=1, keepdims=True),
    }
    if probits.shape[2] <= _MOST_BUCKETS_IN_PAIRS:
        scaled = deviations / np.sqrt(1 + variance)[:, None]
        figures["correlations"] = (scaled.swapaxes(1, 2) @ scaled).astype(np.float32)
    return figures


def _capital_rho(figures: dict[str, np.ndarray]) -> np.ndarray:
    """One draw has too few scenarios for a quantile, so all share the shape of their tail."""
    spread = np.sqrt(figures["rho"] / (1 - figures["rho"])) + 1e-12
    standard = (figures["scenarios"] - figures["probit_mean"][:, None]) / spread[:, None]
    weights = figures["weights"].ravel()
    tail = [
        np.quantile(bucket.ravel(), BASEL_LEVEL, weights=weights, method="inverted_cdf")
        for bucket in np.moveaxis(standard, 2, 0)
    ]
    stressed = figures["probit_mean"] + spread * tail
    return correlation_behind(stressed, _probits(figures["states"][..., 0]))


def last_period(
    simulator: Simulator,
    parameters: np.ndarray,
    cells: int,
    rng: np.random.Generator,
    progress: bool | None,
    is_rough: bool = False,
) -> dict[str, np.ndarray]:
    """Arrays by draw. ``cells`` is the number of rates in one period.

    ``states`` are the mean rates, and ``pd_error`` is one sample of their simulation error.
    ``scenarios`` are the probits of some of the default rates, which have ``weights``.
    """
    count, numbers = len(parameters), simulator.width + 3 * cells
    scenarios = _power_of_two(_NUMBERS / count / numbers, _FEWEST_SCENARIOS, _MOST_SCENARIOS)
    if is_rough or simulator.is_slow or simulator.width == simulator.normals <= 1:
        scenarios = _FEWEST_SCENARIOS
    kept = _power_of_two(_NUMBERS_KEPT / count / cells, _FEWEST_KEPT, _MOST_KEPT)
    direction = _main_direction(simulator.expecting(count * scenarios), parameters, rng)
    step, blocks = max(_NUMBERS_AT_ONCE // (scenarios * (numbers + parameters.shape[1])), 1), []
    for first in with_progress(range(0, count, step), "Simulating", progress):
        block = parameters[first : first + step]
        normals, weights = _stratified(direction, (len(block), scenarios), rng)
        blocks.append(_summarised(simulator(block, normals, rng)["rates"], weights, kept, rng))
    figures = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
    return figures | {"capital_rho": _capital_rho(figures)}
