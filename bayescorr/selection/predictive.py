"""A fit's draws with prior and posterior predictive ones, in the layout that ArviZ expects."""

import numpy as np
import xarray as xr

from bayescorr.compat import for_arviz
from bayescorr.results.access import posterior_of, stack_of, state_of
from bayescorr.results.fit import Fit, require_fit
from bayescorr.selection.checks import prior_outcomes
from bayescorr.simulation.outcomes import Economy, Outcomes
from bayescorr.spec.design import SAMPLE_DIMS

_PRIOR_DRAWS = 1000
_CELLS_AT_ONCE = 2_000_000


def _outcome(draws: Outcomes, economy: Economy, rng: np.random.Generator) -> np.ndarray:
    design, rates = draws.design, draws.draw_rates(rng, economy)
    if design.is_asymptotic:
        return design.observations.censor(rates[..., 0]) if design.censors else rates[..., 0]
    counts = rng.multinomial(design.observations.counts.sum(axis=0).astype(np.int64), rates)
    return counts[..., ::-1] if design.observations.states else counts[..., 0]


def _as_group(draws: Outcomes, values: np.ndarray, chains: int) -> xr.Dataset:
    design, missing = draws.design, np.isnan(draws.design.outcome)
    values = values.reshape(chains, -1, *missing.shape)
    values = np.where(missing, np.nan, values) if missing.any() else values
    return design.dataset({design.outcome_name: ((*SAMPLE_DIMS, *design.outcome_dims), values)})


def predictive(fit: Fit, *, seed: int | None = None) -> xr.DataTree:
    """``fit.idata`` with the groups ``prior``, ``prior_predictive`` and ``posterior_predictive``.

    Each period's factors are drawn afresh, given those of the other periods, and each cell has the
    log-likelihood of its whole period. So ArviZ's LOO-PIT leaves that period out. For ``az.loo``,
    which would count it once for each cell, pass ``var_name="by_period"`` or use ``fit.idata``.

    ``observed_data`` is as the model sees it: for migrations, without withdrawals. The prior of an
    extended fit is that of its model, before the extension.
    """
    draws = stack_of(require_fit(fit)).sole
    rng = np.random.default_rng(fit.seed if seed is None else seed)
    design, prior = draws.design, prior_outcomes(fit.panel, fit.model, _PRIOR_DRAWS, rng)
    economy = prior.fresh_economy(rng)
    dims = {**prior.dims} | {"factor": ("period", *design.factor_dims)}
    parameters = {
        name: ((*SAMPLE_DIMS, *dims[name]), values.reshape(1, -1, *design.shape_of(dims[name])))
        for name, values in {**prior.values, "factor": economy.factor}.items()
    }
    step = max(_CELLS_AT_ONCE // design.observations.counts.size, 1)
    chunks = (draws.take(slice(i, i + step)) for i in range(0, len(draws), step))
    replicated = np.concatenate([_outcome(c, c.each_period_afresh(rng), rng) for c in chunks])
    observed = design.outcome
    observed = (
        observed if design.is_asymptotic or np.isnan(observed).any() else observed.astype(int)
    )
    by_period = state_of(fit).all_groups["log_likelihood"][design.outcome_name]
    cells = {dim: list(design.coords[dim]) for dim in design.outcome_dims[1:]}
    by_cell = by_period.expand_dims(cells).transpose(*SAMPLE_DIMS, *design.outcome_dims)
    log_likelihood = {design.outcome_name: by_cell} | ({"by_period": by_period} if cells else {})
    groups = {
        name: xr.DataTree.to_dataset(node)
        for name, node in state_of(fit).all_groups.children.items()
    } | {
        "log_likelihood": xr.Dataset(log_likelihood),
        "prior": design.dataset(parameters),
        "prior_predictive": _as_group(prior, _outcome(prior, economy, rng), 1),
        "posterior_predictive": _as_group(draws, replicated, posterior_of(fit).sizes["chain"]),
        "observed_data": design.dataset({design.outcome_name: (design.outcome_dims, observed)}),
    }
    return for_arviz(xr.DataTree.from_dict(groups))
