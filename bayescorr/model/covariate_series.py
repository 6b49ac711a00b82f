"""What the history of a model's covariates says of their long-run distribution."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayescorr.data.panel import Panel
from bayescorr.display import choose_from, counted, listed
from bayescorr.errors import ModelError


@dataclass(frozen=True, eq=False)
class CovariateSeries:
    """Values over ``[period, covariate]``, in the panel's periods and in the whole history."""

    values: np.ndarray
    history: np.ndarray
    """May hold NaN outside the panel's periods."""
    adjacent: np.ndarray
    """Whether each period of the history is followed at once by the next."""
    span: str

    @classmethod
    def of(cls, panel: Panel, names: tuple[str, ...]) -> "CovariateSeries":
        if not names:
            return cls(np.zeros((len(panel.periods), 0)), np.zeros((0, 0)), np.zeros(0, bool), "")
        table = panel.covariates
        for name in names:
            if name not in table:
                known = choose_from(name, table) if len(table.columns) else ""
                raise ModelError(
                    f"The panel has no covariate {name!r}. "
                    + (known or "Add it as a column of the data, or with panel.with_covariates.")
                )
            if len(blank := table.index[~np.isfinite(table[name])]):
                raise ModelError(
                    f"Covariate {name!r} has no value for {listed(blank)}. Supply it, or leave "
                    "those periods out with panel.sel."
                )
        values = table[list(names)].to_numpy(dtype=float)
        spread = values.std(axis=0)
        varies = (spread > 1e-12 * np.abs(values).max(axis=0)).all()
        if not varies or np.linalg.matrix_rank((values - values.mean(0)) / spread) < len(spread):
            raise ModelError(
                f"Among the covariates {listed(names)}, one is constant or a combination of the "
                "others, so its effect is not identified."
            )
        history = panel.covariate_history[list(names)].dropna(how="all")
        span = f"{counted(len(history), 'period')} ({history.index[0]} to {history.index[-1]})"
        adjacent = panel._gaps_between(history.index.tolist()) == 1
        return cls(values, history.to_numpy(dtype=float), adjacent, span)

    def standard_scores(self, values: np.ndarray) -> np.ndarray:
        """In standard deviations from the mean of the history."""
        return (values - np.nanmean(self.history, axis=0)) / np.nanstd(self.history, axis=0)

    @cached_property
    def correlation(self) -> np.ndarray:
        if not self.history.size:
            return np.zeros((0, 0))
        complete = self.history[np.isfinite(self.history).all(axis=1)]
        return np.atleast_2d(np.corrcoef(complete, rowvar=False))

    def effective_length(self, of_squares: bool = False) -> np.ndarray:
        """How many independent periods each history is worth, taken as an AR(1) series.

        For its mean, or ``of_squares`` for its variance.
        """
        scores, length = self.standard_scores(self.history), np.isfinite(self.history).sum(axis=0)
        products = (scores[1:] * scores[:-1])[self.adjacent]
        sample = np.nansum(products, axis=0) / (np.isfinite(products).sum(axis=0) + 1)
        # A short series understates its autocorrelation by about (1 + 4 phi) / length.
        phi = np.clip((sample * length + 1) / np.maximum(length - 4, length / 2), 0, 0.99)
        phi = phi**2 if of_squares else phi
        return np.maximum((length * (1 - phi) + 2 * phi) / (1 + phi), 2.0)
