"""Models averaged by how well they predict together."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayescorr.evaluation.comparison import named_fits, require_comparable
from bayescorr.evaluation.elpd_data import stacking_weights
from bayescorr.evaluation.scoring import by_horizon, loo
from bayescorr.held_warnings import held_back
from bayescorr.inference.averaged import Average
from bayescorr.inference.result import Fit, warn_unless_converged
from bayescorr.model.values import checked_weights

_NEGLIGIBLE = 5e-4
"""What the optimiser leaves of a weight of zero."""


def _stacking(fits: dict[str, Fit], progress: bool | None) -> np.ndarray:
    """Importance sampling flatters a fit, so one that gets no weight by it needs no refits."""
    with held_back(UserWarning):
        scores = {name: loo(fit, refit=False, progress=progress) for name, fit in fits.items()}
    rough, windows = set(fits), next(iter(fits.values())).panel._windows
    while True:
        found = stacking_weights(
            {n: by_horizon(x.elpd_i.values, windows) for n, x in scores.items()}
        )
        if not (due := [name for name in fits if name in rough and found[name] >= _NEGLIGIBLE]):
            return np.array([found[name] * (found[name] >= _NEGLIGIBLE) for name in fits])
        scores |= {name: loo(fits[name], progress=progress) for name in due}
        rough -= set(due)


def average(
    fits: Mapping[str, Fit] | Sequence[Fit], *, weights: Any = None, progress: bool | None = None
) -> Average:
    """One posterior from several fits to a panel, so that the choice of model counts as a risk.

    Each fit gives draws in proportion to its weight.

    Parameters
    ----------
    fits : dict or list of fits, or a search
    weights : dict by name, or list, optional
        By default the stacking weights of `bayescorr.compare` (Yao et al. 2018).
    """
    named = named_fits(getattr(fits, "fits", fits))
    require_comparable(named)
    if weights is None and len(named) > 1:
        shares = _stacking(named, progress)
    else:
        shares = checked_weights(list(named), 1.0 if weights is None else weights, "fit")
    result = Average(named, dict(zip(named, shares / shares.sum(), strict=True)))
    warn_unless_converged(result)
    return result
