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
_FEWEST_SCENARIOS, _MOST_SCENARIOS, _NUMBERS = 64, 1024, 80_000_000
_FEWEST_KEPT, _NUMBERS_KEPT = 8, 2_000_000
_TRIAL_DRAWS, _NUMBERS_AT_ONCE = 128, 2_000_000
_SMALL_ERROR = 0.01
"""The aim for the typical error of one draw's PD, as a share of it."""
_MOST_BUCKETS_IN_PAIRS = 30
_LOWEST_RATE = 1e-30


def _probits(rates: np.ndarray) -> np.ndarray:
    return ndtri(np.clip(rates, _LOWEST_RATE, 1 - 1e-16))


def _level(
    simulator: Simulator, parameters: np.ndarray, normals: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The buckets' mean probit, over ``[draw, run]``."""
    return _probits(simulator(parameters, normals, rng)["rates"][..., 0]).mean(axis=2)


def _directions(
    simulator: Simulator, parameters: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """For each draw, the unit vector of standard normals along which the level changes most."""
    size = simulator.normals
    if size <= 1:
        return np.ones((len(parameters), size))
    if size == simulator.width <= _FEWEST_SCENARIOS:  # few enough to try each in turn
        probes = np.broadcast_to(np.eye(size + 1, size), (len(parameters), size + 1, size))
        level = _level(simulator, parameters, probes, rng)
        slopes = level[:, :-1] - level[:, -1:]
    else:
        trial = parameters[np.linspace(0, len(parameters) - 1, _TRIAL_DRAWS).astype(int)]
        normals = rng.standard_normal((_TRIAL_DRAWS, _FEWEST_SCENARIOS, size))
        level = _level(simulator, trial, normals, rng)
        level -= level.mean(axis=1, keepdims=True)
        shared = np.linalg.lstsq(normals.reshape(level.size, -1), level.ravel(), rcond=None)[0]
        slopes = np.tile(shared, (len(parameters), 1))
    slopes[:, 0] += 1e-12  # for luck that moves nothing
    return slopes / np.linalg.norm(slopes, axis=1, keepdims=True)


def _stratified(
    directions: np.ndarray, scenarios: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Standard normals over ``[draw, scenario, :]``, and weights that add up to one a draw."""
    count, size = directions.shape
    normals = rng.standard_normal((count, scenarios, size))
    if not size:
        return normals, np.full((count, scenarios), 1 / scenarios)
    quantiles = (np.arange(scenarios) + rng.uniform(1e-3, 1 - 1e-3, (count, 1))) / scenarios
    along = _WIDER * ndtri(quantiles)
    normals += (along[..., None] - normals @ directions[..., None]) * directions[:, None]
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
    kept = _power_of_two(_NUMBERS_KEPT / count / cells, _FEWEST_KEPT, _FEWEST_SCENARIOS)
    directions = _directions(simulator.expecting(count * _FEWEST_SCENARIOS), parameters, rng)

    def simulated(rows: slice, scenarios: int) -> dict[str, np.ndarray]:
        normals, weights = _stratified(directions[rows], scenarios, rng)
        return _summarised(simulator(parameters[rows], normals, rng)["rates"], weights, kept, rng)

    scenarios = _FEWEST_SCENARIOS
    if not is_rough and not simulator.is_slow:
        trial = simulated(slice(None, None, -(-count // _TRIAL_DRAWS)), scenarios)
        error = np.median(np.abs(trial["pd_error"]) / (trial["states"][..., 0] + 1e-300))
        wanted = min(scenarios * (error / _SMALL_ERROR) ** 2, _NUMBERS / count / numbers)
        scenarios = _power_of_two(wanted, scenarios, _MOST_SCENARIOS)
    step = max(_NUMBERS_AT_ONCE // (scenarios * (numbers + parameters.shape[1])), 1)
    blocks = [
        simulated(slice(first, first + step), scenarios)
        for first in with_progress(range(0, count, step), "Simulating", progress)
    ]
    figures = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
    return figures | {"capital_rho": _capital_rho(figures)}
