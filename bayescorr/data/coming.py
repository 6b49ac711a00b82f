"""The covariates of the periods after a panel's last, from tables of scenarios."""

import io
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from bayescorr.data.covariates import by_own_labels, covers_other_months, has_dates
from bayescorr.data.doubts import Assumption, Unsettled
from bayescorr.data.macro import MacroSeries, describe_gap, read_series
from bayescorr.data.panel import Panel, labels_of, timeline
from bayescorr.data.periods import Label, form_of
from bayescorr.data.readers.dates import is_calendar_period
from bayescorr.data.readers.sheets import clean
from bayescorr.data.source import Source
from bayescorr.display import listed
from bayescorr.errors import DataError, ModelError

_FILE = str | os.PathLike | io.IOBase


def _read(given: Any) -> dict[str, MacroSeries]:
    try:
        return read_series(Source(given), {})
    except Unsettled as doubt:  # no argument reaches this table
        remedy = doubt.remedy or "Write dates as 2026-03-31, and numbers with a decimal point."
        raise DataError(f"{doubt} {remedy}") from None


class ComingSeries:
    """Puts a scenario's table in the form of the panel's own covariates, and notes how."""

    def __init__(self, panel: Panel, labels: list[Label]) -> None:
        self.panel, self.labels = panel, labels
        self.known = list(labels_of(panel, "covariate"))
        self._notes: dict[str, None] = {}

    @property
    def notes(self) -> list[str]:
        return list(self._notes)

    def _is_unlabelled(self, frame: pd.DataFrame) -> bool:
        others = frame.drop(columns=self.known, errors="ignore")
        is_dated = any(
            is_calendar_period(clean(cell)) for cell in others.head(1).astype(str).squeeze(axis=0)
        )
        return frame.index.equals(pd.RangeIndex(len(frame))) and not (has_dates(others) or is_dated)

    def _as_labelled(self, frame: pd.DataFrame) -> pd.DataFrame | None:
        """A DataFrame with the panel's own labels is aligned, if the history was."""
        wanted = frame[[name for name in frame if name in (*self.known, "period", "year")]]
        own = by_own_labels(wanted, self.labels) if wanted.shape[1] else None
        is_labelled = not isinstance(frame.index, pd.RangeIndex) or {"period", "year"} & set(frame)
        if own is None or not is_labelled or self.panel._averaged & set(own):
            return None
        alike = [
            x
            for x in own.index
            if isinstance(x, int | str) and form_of(x) == form_of(self.labels[0])
        ]
        if (
            (windows := timeline(self.panel).outcomes)
            and not windows.offset
            and covers_other_months(alike, windows)
        ):
            note = Assumption(
                f"Only its rows for {listed(self.labels, 4)} were used, each as the value over "
                "that period's whole outcome. To confirm that, give only those rows. To have all "
                "the rows averaged instead, give their dates in a column 'date'."
            )
            self._notes[note] = None
        return own

    def _paired(self, series: MacroSeries, what: str) -> pd.DataFrame:
        self._notes |= dict.fromkeys(series.notes)
        if (windows := timeline(self.panel).outcomes) is None:
            return series.by_label
        table, note = series.paired(windows, self.labels)
        self._notes[f"{note}: {windows.describe(self.labels[0])}."] = None
        given = table.notna().any(axis=1).to_numpy()
        past = self.panel.covariate_history.reindex(self.labels[: given.argmax()]).dropna(how="all")
        if len(past):
            note = (
                f"Before the scenario, in {listed(past.index)}, the covariates are the history's."
            )
            self._notes[note], table = None, table.combine_first(past).loc[self.labels]
        blank = table.isna().all(axis=1)
        is_over = blank[::-1].cummin()[::-1] & ~blank.all()
        if len(lacking := table.index[blank & ~is_over]):
            raise ModelError(
                f"{what} ({series.span}) needs a value of each covariate for {listed(lacking)}: "
                f"{describe_gap(series, windows, lacking[0])}."
            )
        if is_over.any():
            gap = describe_gap(series, windows, first := is_over.idxmax())
            self._notes[f"A scenario does not last through {first}: {gap}."] = None
        return table

    def table(self, given: Any, what: str) -> Any:
        """One scenario's covariates by period. What is no dated table of them is left as it is."""
        is_named = isinstance(given, pd.Series) and given.name in self.known
        if is_named or (isinstance(given, Mapping) and set(given) & set(self.known)):
            given = pd.DataFrame(given)
        if isinstance(given, pd.DataFrame):
            if not set(given) & set(self.known):
                return given
            if self._is_unlabelled(given):
                if len(given) > len(self.labels):
                    note = Assumption(
                        f"Its {len(given)} rows have no dates, so the first were taken for "
                        f"{listed(self.labels, 4)}. If they are shorter periods, date them."
                    )
                    self._notes[note] = None
                return given
            if (own := self._as_labelled(given)) is not None:
                return own
        elif not isinstance(given, _FILE):
            return given
        if len(found := _read(given)) > 1:
            raise ModelError(
                f"{what} is a table of several: {listed(map(repr, found))}. Pass it as scenarios=, "
                "with their weights=."
            )
        return self._paired(next(iter(found.values())), what)

    def scenarios(self, given: Any) -> dict[str, Any]:
        """Each by name, from a dict of them or from tables that name them."""
        if isinstance(given, Mapping):
            return {
                str(name): self.table(each, f"Scenario {name!r}") for name, each in given.items()
            }
        named: dict[str, Any] = {}
        for source in given if isinstance(given, list | tuple) else [given]:
            if not isinstance(source, _FILE | pd.DataFrame):
                raise ModelError("Give scenarios as a dict by name, or as tables that name them.")
            for name, series in _read(source).items():
                if (name := name or Path(series.source).stem) in named:
                    raise ModelError(f"Two scenarios are called {name!r}.")
                named[name] = self._paired(series, f"Scenario {name!r}")
        return named
