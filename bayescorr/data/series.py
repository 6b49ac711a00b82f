"""Any panel as default rates by period and bucket."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescorr.data.overlap import series_of
from bayescorr.data.panel import Panel
from bayescorr.display import bucket_labels, listed
from bayescorr.errors import DataError, DataWarning


@dataclass(frozen=True, eq=False)
class Series:
    """Arrays over ``[period, bucket]``; ``rate`` is NaN where a cell is missing or empty."""

    panel: Panel
    rate: np.ndarray
    obligors: np.ndarray
    """NaN where the panel does not say."""

    @classmethod
    def apart(cls, panel: Panel) -> "Series":
        """For a method that needs separate periods: of overlapping windows, the latest series."""
        if isinstance(panel, Panel) and panel._windows > 1:
            panel = series_of(panel)[-1]
            warnings.warn(
                "This method needs windows that do not overlap, so it used only those from "
                f"{listed(panel.periods, 4)}. Choose others with panel.sel.",
                DataWarning,
                stacklevel=3,
            )
        return cls.of(panel)

    @classmethod
    def of(cls, panel: Panel) -> "Series":
        if not isinstance(panel, Panel):
            raise TypeError(f"Expected a Panel, not {type(panel).__name__}: use bayescorr.read.")
        data = {name: array.values for name, array in panel.to_xarray().items()}
        if panel.kind == "migrations":
            if not panel.default_states:
                raise DataError("These migrations have no default state, so no default rates.")
            data["defaults"] = data["count"][..., np.isin(panel.states, panel.default_states)].sum(
                -1
            )
            data["obligors"] = data["count"][
                ..., ~np.isin(panel.states, panel.withdrawn_states)
            ].sum(-1)
        obligors = np.where(data.get("obligors", 0) > 0, data.get("obligors", 0), np.nan)
        rate = data["default_rate"] if panel.kind == "rates" else data["defaults"] / obligors
        obligors = np.where(np.isnan(rate), np.nan, obligors)
        return cls(panel, *(array.reshape(len(panel.periods), -1) for array in (rate, obligors)))

    @property
    def axes(self) -> dict[str, Any]:
        return {dim: getattr(self.panel, f"{dim}s") for dim in self.panel.dims[1:]}

    @property
    def buckets(self) -> pd.Index:
        labels = bucket_labels(list(self.axes.values()))
        return pd.Index(labels, name=next(iter(self.axes)) if len(self.axes) == 1 else "bucket")

    @property
    def has_counts(self) -> bool:
        return self.panel.kind != "rates"

    @property
    def defaults(self) -> np.ndarray:
        return np.round(self.rate * self.obligors)

    def require_counts(self, what: str) -> None:
        if not self.has_counts:
            raise DataError(
                f"{what} needs numbers of obligors and defaults, and this panel has rates."
            )


def masked_mean(values: np.ndarray, axis: int) -> np.ndarray:
    """The mean of what is not NaN; NaN, without a warning, where nothing is."""
    count = (~np.isnan(values)).sum(axis=axis)
    return np.nansum(values, axis=axis) / np.where(count > 0, count, np.nan)
