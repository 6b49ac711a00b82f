"""Regulatory capital beside the capital that the fitted model implies."""

from typing import Any

import numpy as np
import pandas as pd

from bayescorr.data.series import Series
from bayescorr.findings import Findings
from bayescorr.inference.informativeness import why_rho_is_unknown
from bayescorr.inference.result import Fit, outcomes_of
from bayescorr.model.mixing import (
    BASEL_LEVEL,
    batch_means,
    capital_correlation,
    error_of_mean,
    exceedance,
    plug_in,
    rate_quantile,
)
from bayescorr.model.outcomes import Outcomes
from bayescorr.risk.basel import (
    effective_maturity,
    irb_capital,
    maturity_adjustment,
    regulatory_correlation,
)
from bayescorr.risk.inputs import (
    amounts,
    bucket_index,
    require_annual,
    require_pd,
    require_probability,
)


def _model_errors(draws: Outcomes, level: float) -> np.ndarray:
    """A quantile of actual less predicted default rates (Kupiec 2009, section VIII)."""
    actual = Series.of(draws.design.panel).rate
    factor = draws.values["factor"].reshape(len(draws), len(actual), -1)
    errors = actual - draws.expected_rates(factor, draws.drift)[..., 0].reshape(
        len(draws), *actual.shape
    )
    return np.maximum(
        pd.DataFrame(errors.reshape(-1, actual.shape[1])).quantile(level).to_numpy(), 0.0
    )


def capital(
    fit: Fit,
    lgd: Any = 0.45,
    maturity: Any = 2.5,
    asset_class: str = "corporate",
    *,
    sales: Any = None,
    pd_floor: float | None = None,
    maturity_floor: float = 1.0,
    error_level: float = 0.95,
    annual: bool = False,
) -> Findings:
    """Capital per unit of exposure, for the unexpected loss at 99.9% in an infinite portfolio.

    ===================  =======================================================================
    ``regulatory``       The Basel formula at the mean PD; ``risk_weight`` is 12.5 times it
    ``estimated``        The model's own, at its mean parameters: for a normal factor without
                         noise, the Basel formula with the estimated rho
    ``parameter_add_on`` What averaging over the posterior adds to that
    ``standard_error``   Of the sum of those two, from the finite number of posterior draws
    ``capital_rho``      The rho at which the Basel formula gives the model's own capital. It
                         counts noise and fat tails, which ``rho`` leaves out
    ``model_error``      Kupiec's buffer: LGD times the ``error_level`` quantile of actual less
                         predicted rates. Noise, if the model has it, is in ``estimated`` too
    ===================  =======================================================================

    Parameters
    ----------
    lgd, maturity, sales : one number, a list, or a dict by label
    asset_class : see `regulatory_correlation`
    pd_floor : float, optional
        Applies to ``regulatory`` and to the maturity adjustment only. By default 0.05%, or 0.1%
        for revolving exposures.
    maturity_floor : float
        A maturity counts as at least this and at most five years.
    annual : bool
        Your word that numbered periods are years.
    """
    draws = outcomes_of(fit)
    design = draws.design
    require_pd(draws)
    require_annual(
        design, annual, "Fit one-year rates; if these are such, read them with horizon=12."
    )
    require_probability(error_level, "error_level")
    lgd, maturity = amounts(design, lgd, "lgd", 1), amounts(design, maturity, "maturity")
    sales = None if sales is None else amounts(design, sales, "sales")
    maturity, moved = effective_maturity(maturity, maturity_floor, asset_class)
    if pd_floor is None:
        pd_floor = 0.001 if asset_class == "revolving" else 0.0005
    mean = draws.by_bucket("pd").mean(axis=0).ravel()
    floored = np.maximum(mean, pd_floor)
    regulatory = irb_capital(
        floored, lgd, maturity, asset_class, sales=sales, maturity_floor=maturity_floor
    )
    weight = lgd * maturity_adjustment(floored, maturity, asset_class)
    at_mean = rate_quantile(plug_in(draws), BASEL_LEVEL).ravel()
    quantile = rate_quantile(draws, BASEL_LEVEL)
    beyond, density = exceedance(draws, quantile)
    error = error_of_mean(batch_means(beyond / density - draws.by_bucket("pd"))).ravel()
    columns = {
        "pd": mean,
        "regulatory_rho": regulatory_correlation(floored, asset_class, sales),
        "rho": draws.by_bucket("rho").mean(axis=0).ravel(),
        "risk_weight": 12.5 * regulatory,
        "regulatory": regulatory,
        "estimated": weight * (at_mean - mean),
        "parameter_add_on": weight * (quantile.ravel() - at_mean),
        "model_error": lgd * _model_errors(draws.thinned(500), error_level),
        "standard_error": weight * error,
        "capital_rho": capital_correlation(draws.thinned(500)).mean(axis=0).ravel(),
    }
    table = pd.DataFrame(columns, bucket_index(design))
    above = (table["estimated"] + table["parameter_add_on"] > table["regulatory"]).sum()
    verdict = (
        "With parameter uncertainty, the model asks for more than the regulatory formula "
        f"in {above} of {len(table)} buckets."
    )
    if (mean < pd_floor).any():
        verdict += (
            f" The regulatory figures floor {(mean < pd_floor).sum()} of the PDs at "
            f"{100 * pd_floor:g}%."
        )
    return Findings.of(table, " ".join(filter(None, [verdict, moved, why_rho_is_unknown(design)])))
