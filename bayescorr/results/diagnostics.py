"""Whether the draws can be trusted, in words."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from bayescorr.cores import on_every_core
from bayescorr.display import counted
from bayescorr.numerics.convergence import convergence
from bayescorr.results.summary import entries
from bayescorr.spec.catalogue import is_auxiliary

MAX_R_HAT = 1.01
MIN_ESS = 400
_FEWEST_DRAWS, _AT_ONCE = 8, 24
_TAILS = (0.05, 0.95)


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


def convergence_of(draws: np.ndarray) -> np.ndarray:
    """Effective draws in the bulk and the tails, and R-hat, of ``draws[variable, chain, draw]``."""
    half, count = draws.shape[2] // 2, len(draws)
    split = np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)
    flat = split.reshape(count, -1)
    size, order = flat.shape[1], flat.argsort(axis=1)
    # An indicator of lying below a quantile is that of the draw just beneath it.
    tails = np.take_along_axis(flat, order[:, [int(p * (size - 1)) for p in _TAILS]], axis=1)
    scores = ndtri((np.arange(1, size + 0.5, 0.5) - 3 / 8) / (size + 1 / 4))
    return np.column_stack(convergence(split, order, tails, scores))


def convergence_table(posterior: xr.Dataset, names: Sequence[str]) -> pd.DataFrame:
    """Rank-normalised R-hat and effective draws. With one chain, its halves are compared."""
    labels, draws = entries(posterior, names)
    found = np.full((len(labels), 3), np.nan)
    moving = np.flatnonzero(np.ptp(draws, axis=(0, 1)) > 1e-13 * np.abs(draws[0, 0]))
    if draws.shape[1] >= _FEWEST_DRAWS and len(moving):
        blocks = np.array_split(moving, -(-len(moving) // _AT_ONCE))
        convergence.load()
        parts = on_every_core(
            lambda block: convergence_of(np.moveaxis(draws, -1, 0)[block]), blocks
        )
        found[moving] = np.concatenate(list(parts))
        # A chain that never moved has no variance.
        found[moving, 2] = np.nan_to_num(found[moving, 2], nan=np.inf, posinf=np.inf)
    return pd.DataFrame(found, labels, ["ess", "ess_tail", "r_hat"])


def _within_series(posterior: xr.Dataset, series: np.ndarray) -> xr.Dataset:
    """The parameters of a mixture, each draw as its rank among its own series' draws.

    The series' posteriors differ by design; only the chains within each should agree.
    """
    judged = posterior.drop_dims("period", errors="ignore").copy(deep=True)
    for array in judged.values():
        for block in np.split(array.values, np.flatnonzero(np.diff(series)) + 1, axis=1):
            flat = block.reshape(block.shape[0] * block.shape[1], -1)
            moving = np.ptp(flat, axis=0) > 1e-13 * np.abs(flat[0])
            block[...] = (flat.argsort(axis=0).argsort(axis=0) * moving).reshape(block.shape)
    return judged if any(array.any() for array in judged.values()) else posterior


def diagnose(
    posterior: xr.Dataset,
    statistics: xr.Dataset,
    prior_driven: Sequence[str] = (),
    notes: Sequence[str] = (),
) -> Diagnostics:
    judged = (
        _within_series(posterior, statistics["series"].values[0])
        if "series" in statistics
        else posterior
    )
    names = [str(name) for name in judged.data_vars if not is_auxiliary(str(name))]
    table, divergences = convergence_table(judged, names), int(statistics["diverging"].sum())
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
