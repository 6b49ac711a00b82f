"""Assigned PDs against the posterior."""

from typing import Any

import numpy as np
import pandas as pd

from bayescorr.classical.arguments import per_bucket
from bayescorr.classical.supervisory import jeffreys
from bayescorr.data.periods import describe_length
from bayescorr.data.series import Series, masked_mean
from bayescorr.display import listed
from bayescorr.findings import Findings
from bayescorr.inference.result import Fit, outcomes_of
from bayescorr.model.outcomes import Outcomes
from bayescorr.risk.inputs import require_annual, require_pd, require_probability

_CHUNK = 250


def _shortfalls(draws: Outcomes, series: Series, rng: np.random.Generator) -> np.ndarray:
    """How far the average of a history like this one falls below the true PD, for each draw."""
    parts = []
    for chunk in (draws.take(slice(i, i + _CHUNK)) for i in range(0, len(draws), _CHUNK)):
        rates = chunk.draw_rates(rng, chunk.fresh_economy(rng))[..., 0].reshape(
            len(chunk), *series.rate.shape
        )
        sampled = (
            rng.binomial(np.nan_to_num(series.obligors).astype(np.int64), rates) / series.obligors
        )
        rates = sampled if series.has_counts else np.where(np.isnan(series.rate), np.nan, rates)
        parts.append(chunk.values["pd"].reshape(len(chunk), -1) - masked_mean(rates, 1))
    return np.concatenate(parts)


def validate(
    fit: Fit,
    assigned: Any,
    *,
    level: float = 0.95,
    annual: bool = False,
    per_period: bool = False,
    seed: int | None = None,
) -> Findings:
    """Assigned PDs beside the evidence, by bucket.

    ==================  ========================================================================
    ``posterior``       The posterior mean of the long-run PD
    ``p_higher``        The probability that the PD is above the assigned one
    ``finding``         "too low" if that is at least ``level``, "conservative" at ``1 - level``
    ``jeffreys``        The p-value of the Jeffreys test, periods pooled; it ignores correlation
    ``average``         The plain mean of the rates: the regulatory long-run average
    ``margin``          From the posterior mean up to its ``level`` quantile
    ``average_margin``  What the average falls short of the true PD by, at ``level``
    ==================  ========================================================================

    Parameters
    ----------
    assigned : one PD, a list, or a dict by label that may leave some out
    annual : bool
        Your word that numbered periods are years.
    per_period : bool
        Your word that the assigned PDs are for one of the panel's periods, whatever its length.
    """
    draws = outcomes_of(fit)
    require_pd(draws)
    require_probability(level, "level")
    if not per_period:
        require_annual(
            draws.design, annual, "Pass per_period=True if the assigned PDs are for such a period."
        )
    series, pds = Series.of(fit.panel), draws.values["pd"].reshape(len(draws), -1)
    given = per_bucket(series, assigned, "assigned", partial=True)
    higher = (pds > given).mean(axis=0)
    # Overlapping windows share their defaults, so their average is little surer than one series'.
    latest, rng = draws.design.series[-1], np.random.default_rng(fit.seed if seed is None else seed)
    separate = Series.of(latest.panel)
    shortfalls = _shortfalls(Outcomes(latest, draws.values, draws.dims), separate, rng)
    columns = {
        "assigned": given,
        "posterior": pds.mean(axis=0),
        "p_higher": higher,
        "finding": np.select(
            [higher >= level, higher <= 1 - level], ["too low", "conservative"], "consistent"
        ),
        "jeffreys": jeffreys(separate.panel, assigned)["p_value"].to_numpy()
        if separate.has_counts
        else np.nan,
        "average": masked_mean(series.rate, 0),
        "margin": np.quantile(pds, level, axis=0) - pds.mean(axis=0),
        "average_margin": np.quantile(shortfalls, level, axis=0),
    }
    table = pd.DataFrame(columns, series.buckets)[~np.isnan(given)]
    low = table.index[table["finding"] == "too low"]
    verdict = (
        f"The assigned PD is too low for {listed(low, 20)}"
        if len(low)
        else "No assigned PD is shown to be too low"
    )
    verdict += f", at {100 * level:g}%."
    if vague := [b for b in table.index if {f"pd[{b}]", "pd"} & set(fit.diagnostics.prior_driven)]:
        verdict += f" For {listed(vague)} the finding rests on the prior."
    if per_period:
        verdict += f" All PDs are for one {describe_length(fit.panel.horizon_months)} period."
    return Findings.of(table, verdict)
