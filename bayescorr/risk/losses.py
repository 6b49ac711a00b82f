"""A portfolio's loss over one period."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescorr.data.periods import describe_length
from bayescorr.display import html_card, listed
from bayescorr.errors import ModelError
from bayescorr.inference.result import Fit, outcomes_of
from bayescorr.model.design import Design
from bayescorr.model.mixing import plug_in
from bayescorr.model.outcomes import Outcomes
from bayescorr.model.values import by_label, freeze
from bayescorr.risk.inputs import amounts, bucket_index, require_pd, require_probability

_CELLS_AT_ONCE = 1_000_000
_KEPT_FOR_PLOTS = 200_000
_MEASURES = ["expected_loss", "value_at_risk", "expected_shortfall"]


@dataclass(frozen=True, eq=False)
class Loss:
    """The result of `loss`, in the units of the exposures.

    Attributes
    ----------
    summary : DataFrame
        Each measure under the ``posterior`` and at its mean (``plug_in``), with Monte Carlo errors.
    contributions : DataFrame
        Each bucket's share of each measure under the posterior; they add up to the measure.
    sample : DataFrame
        Up to 200,000 of the simulated losses.
    level : float
    horizon : str
    """

    summary: pd.DataFrame
    contributions: pd.DataFrame
    sample: pd.DataFrame
    level: float
    horizon: str

    def _title(self) -> str:
        return f"Loss over {self.horizon}, at {100 * self.level:g}%"

    def __repr__(self) -> str:
        return f"{self._title()}\n{self.summary}\n\n{self.contributions}"

    def _repr_html_(self) -> str:
        return html_card(self._title(), self.summary.to_html() + self.contributions.to_html())


def _scenarios(
    draws: Outcomes,
    cost: np.ndarray,
    obligors: np.ndarray | None,
    count: int,
    rng: np.random.Generator,
) -> Iterator[np.ndarray]:
    """Losses over ``[scenario, bucket]``, a bounded block at a time. ``cost`` is by end state."""
    draws = Outcomes(
        draws.design, {k: v for k, v in draws.values.items() if k != "phi"}, draws.dims
    )
    block = max(_CELLS_AT_ONCE // cost.size, 1)
    while count > 0:
        size = min(block, count)
        chosen = draws.take(rng.permutation(len(draws))[:size])
        rates = chosen.draw_rates(rng, chosen.draw_economy(rng, np.ones(size // len(chosen))))
        shares = rates.reshape(-1, *cost.shape)
        if obligors is not None:
            shares = rng.multinomial(obligors, shares) / np.maximum(obligors, 1)[:, None]
        count -= len(shares)
        yield (shares * cost).sum(axis=2)


def _measure(
    blocks: Iterator[np.ndarray], count: int, level: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The measures with their errors, the contributions, and a sample; keeping only the tail."""
    beyond = round(count * (1 - level))
    reach = min(int(np.ceil(2 * np.sqrt(beyond))), count - beyond)
    total, squares, tail, sample = np.zeros(1), 0.0, None, np.zeros(0)
    for losses in blocks:
        total, squares = total + losses.sum(axis=0), squares + (losses.sum(axis=1) ** 2).sum()
        sample = np.concatenate([sample, losses[: _KEPT_FOR_PLOTS - len(sample)].sum(axis=1)])
        pooled = losses if tail is None else np.concatenate([tail, losses])
        tail = pooled[np.argsort(-pooled.sum(axis=1), kind="stable")[: beyond + reach]]
    assert tail is not None
    worst, mean = tail.sum(axis=1), np.sum(total) / count
    at_risk, excess = worst[beyond - 1], worst[:beyond] - worst[beyond - 1]
    # The order statistics either side of the quantile give its density, and its neighbours.
    near = tail[beyond - reach :].mean(axis=0)
    measures = [
        [mean, np.sqrt(max(squares / count - mean**2, 0) / count)],
        [at_risk, (worst[beyond - reach] - worst[-1]) / (2 * reach) * np.sqrt(beyond * level)],
        [at_risk + excess.mean(), np.sqrt((excess.var() + level * excess.mean() ** 2) / beyond)],
    ]
    shares = [
        total / count,
        near * (at_risk / near.sum() if near.sum() else 0),
        tail[:beyond].mean(axis=0),
    ]
    return np.array(measures), np.column_stack(shares), sample


def _migration_costs(design: Design, values: Any, held: np.ndarray) -> np.ndarray:
    """The fall in value per unit of exposure, over ``[bucket, state]``, default first."""
    if "to_grade" not in design.coords:
        raise ModelError("values needs a fit to migrations; for defaults give lgd.")
    states, frozen = design.coords["to_grade"], freeze(values, "values")
    by_state = isinstance(frozen, tuple) or (
        not isinstance(frozen, float) and all(isinstance(v, float) for v in frozen.values())
    )
    axes = {
        dim: design.coords[dim] for dim in (*(() if by_state else design.bucket_dims), "to_grade")
    }
    table = np.broadcast_to(
        by_label(frozen, axes, "values").reshape(-1, len(states)), (len(held), len(states))
    )
    if (lacking := ~np.isfinite(table[held]).all(axis=0)).any():
        raise ModelError(f"values lacks the end state {listed(np.array(states)[lacking])}.")
    own = [states.index(grade) for grade in design.coords["grade"]] * design.buckets[0]
    return np.nan_to_num(table[np.arange(len(table)), own][:, None] - table)[:, ::-1]


def loss(
    fit: Fit,
    exposure: Any,
    lgd: Any = None,
    *,
    obligors: Any = None,
    values: Any = None,
    level: float = 0.999,
    scenarios: int = 500_000,
    seed: int | None = None,
) -> Loss:
    """The distribution of loss over one of the panel's periods, at a random point of the cycle.

    Parameters
    ----------
    exposure : one number for each bucket, a list, or a dict that names the buckets held
    lgd : the same; for losses from default
    obligors : the same, optional
        They share their bucket's exposure equally. By default there are infinitely many.
    values : dict by end state, or table of grades by end states, optional
        For migrations, instead of ``lgd``: the value of a unit of exposure in each state.
    level : float
        Of the value at risk and the expected shortfall.
    scenarios : int
        Only the tail of them is held in memory.
    """
    draws = outcomes_of(fit)
    design = draws.design
    require_probability(level, "level")
    if min(level, 1 - level) * scenarios < 20:
        raise ModelError(
            f"At level={level}, scenarios must be at least "
            f"{np.ceil(20 / min(level, 1 - level)):,.0f}."
        )
    if (lgd is None) == (values is None):
        raise ModelError("Give lgd for losses from default, or values for losses from migration.")
    exposure = amounts(design, exposure, "exposure", needed=False)
    if values is None:
        require_pd(draws)
        unit = (
            amounts(design, lgd, "lgd", 1, exposure > 0)[:, None]
            * np.eye(len(design.observations.counts))[0]
        )
    else:
        unit = _migration_costs(design, values, exposure > 0)
    if obligors is not None:
        obligors = amounts(design, obligors, "obligors", needed=exposure > 0)
        if (obligors % 1).any() or (obligors[exposure > 0] < 1).any():
            raise ModelError(
                "obligors must be a whole number, and at least 1 where there is exposure."
            )
        obligors = obligors.astype(np.int64)

    rng = np.random.default_rng(fit.seed if seed is None else seed)
    full, point = (
        _measure(
            _scenarios(parameters, exposure[:, None] * unit, obligors, scenarios, rng),
            scenarios,
            level,
        )
        for parameters in (draws, plug_in(draws))
    )
    return Loss(
        pd.DataFrame(
            np.hstack([full[0], point[0]]),
            _MEASURES,
            ["posterior", "posterior_se", "plug_in", "plug_in_se"],
        ),
        pd.DataFrame(full[1], bucket_index(design), _MEASURES),
        pd.DataFrame({"posterior": full[2], "plug_in": point[2]}),
        level,
        f"one {describe_length(fit.panel.period_months)} period",
    )
