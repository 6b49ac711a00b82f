"""How far each estimate leans on the prior, by power-scaling it."""

import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd
from arviz_stats import psense

from bayescorr.display import listed
from bayescorr.findings import Findings
from bayescorr.inference.result import Fit, warn_unless_converged
from bayescorr.inference.summary import entries, select

_SENSITIVE = 0.05


def sensitivity(fit: Fit, var_names: str | Iterable[str] | None = None) -> Findings:
    """The effect of raising the whole prior to a power near one, without refitting.

    ``sensitivity`` is ArviZ's ``psense`` measure, ``flagged`` above 0.05. ``shift`` is about how
    many posterior standard deviations the mean would move if the prior counted twice.
    """
    warn_unless_converged(fit)
    names = select(fit._parameters, var_names)
    labels, draws = entries(fit._parameters, names)
    draws, log_prior = (
        draws.reshape(-1, len(labels)),
        np.ravel(fit._tree["log_prior/parameters"]),
    )
    moving = np.ptp(draws, axis=0) > 1e-13 * np.abs(draws[0])
    table = pd.DataFrame(0.0, pd.Index(labels)[moving], ["sensitivity", "shift"])
    if moving.any() and np.ptp(log_prior) > 1e-9:  # a flat prior is the same at any power
        with warnings.catch_warnings(), np.errstate(all="ignore"):  # fixed entries have no spread
            warnings.filterwarnings("ignore", category=FutureWarning, module="arviz_stats")
            found = psense(fit._tree, var_names=names, group="prior")
        table["sensitivity"] = entries(found, names)[1][moving]
        scores = (draws - draws.mean(axis=0))[:, moving] / draws.std(axis=0)[moving]
        table["shift"] = log_prior @ scores / len(scores)
    table["flagged"] = table["sensitivity"] > _SENSITIVE
    shown = [
        name
        for name in table.index[table["flagged"]]
        if not name.startswith(("threshold", "loading[")) and name != "loading"
    ]
    shown = shown or list(table.index[table["flagged"]])
    verdict = (
        f"The prior has a say in {listed(shown)}: justify it, or try another."
        if shown
        else "No estimate is sensitive to the prior."
    )
    return Findings.of(table, verdict)
