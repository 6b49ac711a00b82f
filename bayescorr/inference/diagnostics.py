"""Whether the draws can be trusted, in words."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from bayescorr.display import counted
from bayescorr.inference.summary import entries

MAX_R_HAT = 1.01
MIN_ESS = 400
_FEWEST_DRAWS = 8


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """Convergence of every variable of a posterior, the factors included.

    Attributes
    ----------
    table : DataFrame
        ``ess`` (bulk), ``ess_tail`` and ``r_hat`` of each scalar; NaN for a fixed one.
    divergences : int
    problems : tuple of str
        Each reason not to use the fit, with its remedy.
    prior_driven : tuple of str
        The parameters that the data say little about.
    notes : tuple of str
        What else a reader should know. Notes do not affect `ok`.
    """

    table: pd.DataFrame = field(repr=False)
    divergences: int
    problems: tuple[str, ...]
    prior_driven: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def ok(self) -> bool:
        """No divergence, R-hat below 1.01, and 400 effective draws in the bulk and the tails."""
        return not self.problems

    @property
    def max_r_hat(self) -> float:
        return float(self.table["r_hat"].max())

    @property
    def min_ess(self) -> float:
        """The fewest effective draws in the bulk."""
        return float(self.table["ess"].min())

    @property
    def verdict(self) -> str:
        """One paragraph on convergence."""
        if self.problems:
            return " ".join(["NOT CONVERGED: do not use these numbers.", *self.problems])
        return (
            f"Converged: no divergences, R-hat at most {self.max_r_hat:.3f}, and at least "
            f"{self.min_ess:,.0f} effective draws."
        )

    def __repr__(self) -> str:
        return "\n".join([self.verdict, *self.notes])


def convergence_table(posterior: xr.Dataset) -> pd.DataFrame:
    """Rank-normalised R-hat and effective draws, by ArviZ."""
    from arviz_stats.base import array_stats  # slow to import; a file can be refused without it

    labels, draws = entries(posterior, [str(name) for name in posterior.data_vars])
    table = pd.DataFrame(np.nan, index=labels, columns=["ess", "ess_tail", "r_hat"])
    chains, length = draws.shape[:2]
    moving = np.ptp(draws, axis=(0, 1)) > 1e-13 * np.abs(draws[0, 0])
    if length < _FEWEST_DRAWS or not moving.any():
        return table
    draws = np.ascontiguousarray(np.moveaxis(draws[..., moving], -1, 0))
    # With one chain, its two halves stand in for chains.
    compared = draws if chains > 1 else draws[..., : length // 2 * 2].reshape(len(draws), 2, -1)
    with np.errstate(all="ignore"):  # a chain that never moved has no variance
        table.loc[moving, "ess"] = array_stats.ess(draws, method="bulk")
        table.loc[moving, "ess_tail"] = array_stats.ess(draws, method="tail", prob=(0.05, 0.95))
        table.loc[moving, "r_hat"] = np.nan_to_num(
            array_stats.rhat(compared), nan=np.inf, posinf=np.inf
        )
    return table


def diagnose(
    posterior: xr.Dataset,
    statistics: xr.Dataset,
    prior_driven: Sequence[str] = (),
    notes: Sequence[str] = (),
) -> Diagnostics:
    table, divergences = convergence_table(posterior), int(statistics["diverging"].sum())
    problems = []
    if broken := [
        str(name) for name, draws in posterior.items() if not np.isfinite(draws.values).all()
    ]:
        problems.append(
            f"Some draws of {broken[0]} are not finite. Check the priors and fixed values."
        )
    if divergences:
        problems.append(
            f"{counted(divergences, 'draw')} diverged, so part of the posterior may be missing. "
            "Raise target_accept, try the other integration, or choose a simpler model or firmer "
            "priors."
        )
    if table["ess"].isna().all():
        problems.append("The chains are too short, or never moved. Raise draws and tune.")
    else:
        r_hat, ess = table["r_hat"], table[["ess", "ess_tail"]].min(axis=1)
        if r_hat.max() >= MAX_R_HAT:
            problems.append(
                f"The chains disagree: R-hat is {r_hat.max():.3f} for {r_hat.idxmax()}, and should "
                f"be below {MAX_R_HAT}. Raise tune and draws."
            )
        if ess.min() < MIN_ESS:
            problems.append(
                f"{ess.idxmin()} has only {ess.min():.0f} effective draws of the {MIN_ESS} that an "
                "interval needs. Raise draws."
            )
    return Diagnostics(table, divergences, tuple(problems), tuple(prior_driven), tuple(notes))
