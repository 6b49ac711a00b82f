"""Point-in-time PDs and migration matrices for the coming periods."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescorr.data.periods import describe_length, following, parse_period
from bayescorr.display import listed
from bayescorr.errors import ModelError
from bayescorr.findings import Findings
from bayescorr.inference.result import Fit, outcomes_of
from bayescorr.inference.summary import tails
from bayescorr.model.mixing import mean_cumulative
from bayescorr.model.outcomes import Economy, Outcomes, by_state
from bayescorr.model.values import by_label, freeze
from bayescorr.risk.inputs import bucket_index

_PATHS = 20_000
_CELLS_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False)
class Forecast:
    """The result of `forecast`.

    Attributes
    ----------
    table : DataFrame
        By period and bucket: the expected ``pd``; ``lower`` and ``upper``, between which an
        infinite portfolio's default rate will lie; and the ``cumulative`` PD from today, with its
        Monte Carlo error. Empty for migrations without a default state.
    migration : DataArray or None
        The expected matrix of each period.
    """

    table: Findings
    migration: xr.DataArray | None

    def __repr__(self) -> str:
        return repr(self.table)

    def _repr_html_(self) -> str:
        return self.table._repr_html_()


def _factor_values(draws: Outcomes, value: Any, name: str) -> np.ndarray:
    axes = {dim: draws.design.coords[dim] for dim in draws.design.factor_dims}
    factor = by_label(freeze(value, name), axes, name).reshape(1, 1, -1)
    if not np.isfinite(factor).all():
        raise ModelError(f"{name} is one finite number, or one for each label.")
    return factor


def _economy_at(
    draws: Outcomes, factor: np.ndarray, scores: np.ndarray | None, rng: np.random.Generator
) -> Economy:
    """One period with these factors; under a t, with a scale drawn given them."""
    factor = np.broadcast_to(factor, (len(draws), 1, draws.design.n_factors))
    rest = factor - (0.0 if scores is None else draws.explained(scores))
    scale = np.ones((len(draws), 1, 1))
    if "nu" in draws.values:
        nu, squares = (
            draws.values["nu"][:, None, None],
            rest * (rest @ np.linalg.pinv(draws.residual_covariance)),
        )
        terms = draws.design.n_factors if draws.design.shares_scale else 1
        squares = squares.sum(axis=2, keepdims=True) if draws.design.shares_scale else squares
        scale = np.sqrt(rng.chisquare(nu + terms, squares.shape) / (nu - 2 + squares))
    multivariate = draws.design.model.distribution == "multivariate_t"
    return Economy(factor, scale if multivariate else np.ones_like(scale), rest * scale)


def _scenario_scores(
    draws: Outcomes, covariates: pd.DataFrame | None, labels: list[Any]
) -> np.ndarray | None:
    names = list(draws.design.model.covariates)
    if covariates is None:
        return None
    table = pd.DataFrame(covariates)
    if not names or not set(names) <= set(table):
        raise ModelError(
            f"The scenario must give the model's covariates: {listed(names) or 'it has none'}."
        )
    if not table.index.equals(pd.RangeIndex(len(labels))):
        table = table.set_axis([parse_period(label) for label in table.index]).reindex(labels)
    values = table[names].to_numpy(dtype=float)
    if not np.isfinite(values).all():
        raise ModelError(f"The scenario needs a value of each covariate for {listed(labels)}.")
    return draws.design.standard_scores(values)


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


def _project(
    draws: Outcomes,
    count: int,
    factor: np.ndarray | None,
    stress: np.ndarray | None,
    scores: np.ndarray | None,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Expected and simulated rates over ``[draw, period, segment, grade, state]``."""
    design, expected, simulated = draws.design, [], []
    state = draws.fitted_state()[:, -1:]
    if factor is not None:
        state = _economy_at(
            draws, factor, design.standard_scores()[-1:] if design.model.covariates else None, rng
        ).state
    if stress is not None:
        economy = _economy_at(draws, stress, None if scores is None else scores[:1], rng)
        expected, simulated = [draws.expected_rates(stress)], [draws.draw_rates(rng, economy)]
        state, count, scores = economy.state, count - 1, None if scores is None else scores[1:]
    if count:
        carry = (
            draws.values.get("phi", np.zeros(len(draws)))[:, None, None]
            ** np.arange(1, count + 1)[:, None]
        )
        expected.append(by_state(mean_cumulative(draws, carry * state, 1 - carry**2, scores)))
        simulated.append(
            draws.draw_rates(rng, draws.draw_economy(rng, np.ones(count), scores, state[:, 0]))
        )
    return np.concatenate(expected, axis=1), np.concatenate(simulated, axis=1)


def forecast(
    fit: Fit,
    periods: int = 5,
    *,
    factor: Any = None,
    stress: Any = None,
    covariates: pd.DataFrame | None = None,
    interval: float = 0.95,
    seed: int | None = None,
) -> Forecast:
    """The periods that follow the panel's last, each as long as the panel's horizon.

    Under AR(1) the forecast starts from the last period's fitted factor and returns to the
    long-run PD at the rate ``phi``. With independent periods it is the long-run PD at once.

    Parameters
    ----------
    factor : number, or one by label, optional
        Today's factor, in place of the fitted one.
    stress : the same, optional
        The factor of the first coming period; -3.09 is one period in a thousand for a normal.
    covariates : DataFrame, optional
        A row for each coming period. Without it they follow their long-run distribution.
    """
    draws = outcomes_of(fit)
    design, rng = draws.design, np.random.default_rng(fit.seed if seed is None else seed)
    if not isinstance(periods, int) or periods < 1:
        raise ModelError(f"periods is a whole number of at least 1, not {periods!r}.")
    if factor is not None and (stress is not None or "phi" not in draws.values):
        raise ModelError(
            "Today's factor has no effect under a stress, or without dynamics='ar1'. "
            "Use stress= alone."
        )
    stride = fit.panel._described("stride") or fit.panel._windows
    labels = following(fit.panel.periods[-1], fit.panel.horizon_months, periods, stride)
    given = [
        None if v is None else _factor_values(draws, v, name)
        for name, v in (("factor", factor), ("stress", stress))
    ]
    scores = _scenario_scores(draws, covariates, labels)

    cells = periods * design.observations.counts[:, 0].size
    paths = max(min(_PATHS, 10 * _CELLS_AT_ONCE // cells) // len(draws), 1) * len(draws)
    expected, rates, cumulative = np.zeros(1), [], []
    for rows in np.array_split(np.arange(paths) % len(draws), -(-paths * cells // _CELLS_AT_ONCE)):
        chunk = draws.take(rows)
        means, simulated = _project(chunk, periods, given[0], given[1], scores, rng)
        expected = expected + means.sum(axis=0) / paths
        rates.append(simulated[..., 0].reshape(len(rows), -1))
        cumulative.append(_cumulative(chunk, simulated).reshape(len(rows), -1))
    mean, totals = np.asarray(expected), np.concatenate(cumulative)
    buckets = bucket_index(design)
    table = pd.DataFrame(
        {"pd": mean[..., 0].ravel()},
        pd.MultiIndex.from_product([labels, buckets], names=["period", buckets.name]),
    )
    table["lower"], table["upper"] = np.quantile(np.concatenate(rates), tails(interval), axis=0)
    # The simulated rates have a known mean, and their error is most of the cumulative PD's.
    errors = (np.concatenate(rates) - table["pd"].to_numpy()).reshape(paths, periods, -1)
    control = errors.cumsum(axis=1).reshape(paths, -1)
    gain = ((totals - totals.mean(axis=0)) * control).mean(axis=0) / (control.var(axis=0) + 1e-30)
    totals = totals - gain * control
    table["cumulative"], table["cumulative_se"] = (
        totals.mean(axis=0),
        totals.std(axis=0) / np.sqrt(paths),
    )

    migration, note = None, "Cumulative PDs take an obligor to keep its grade until it defaults."
    if "to_grade" in design.coords:
        coords = {"period": labels} | {
            dim: list(design.coords[dim]) for dim in (*design.bucket_dims, "to_grade")
        }
        migration = xr.DataArray(
            mean[..., ::-1].reshape([len(c) for c in coords.values()]),
            coords,
            tuple(coords),
            name="migration",
        )
        note = "Cumulative PDs follow the migrations, and need every grade as a starting grade."
    verdict = f"Each PD is for one {describe_length(fit.panel.horizon_months)} period. {note}"
    return Forecast(
        Findings.of(table if "pd" in draws.values else table.iloc[:0], verdict), migration
    )
