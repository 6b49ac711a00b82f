"""The validated history that every model is fitted to."""

import json
from collections.abc import Iterable, Mapping, Sequence
from hashlib import sha256
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescorr.data.covariates import history_of
from bayescorr.data.doubts import Assumption, Doubt, warn_of
from bayescorr.data.ledger import Entry, Ledger
from bayescorr.data.pairing import Timing
from bayescorr.data.periods import Label, describe_length, form_of, parse_period, position
from bayescorr.data.readers.options import as_plain
from bayescorr.data.rows import COVARIATES, DIMS, MEASURES
from bayescorr.data.timeline import Timeline
from bayescorr.display import (
    choose_from,
    counted,
    html_card,
    html_table,
    listed,
    significant,
    text_table,
)
from bayescorr.errors import DataError

HISTORY = "covariate_history"
"""Every value that the covariates were given, where some lie outside the panel's periods."""


class Panel:
    """An immutable history of default counts, default rates or rating migrations.

    Make one with `bayescorr.read`, `bayescorr.cohorts`, `bayescorr.simulate` or
    `bayescorr.datasets.load`. Two panels are equal when they hold the same data, wherever it
    came from.
    """

    __slots__ = ("_data",)

    def __init__(self, _data: xr.Dataset) -> None:
        if not isinstance(_data, xr.Dataset) or "description" not in _data.attrs:
            raise TypeError("Make a Panel with bayescorr.read, which validates the data.")
        self._data = _data.copy(deep=True)

    def _described(self, key: str) -> Any:
        return json.loads(self._data.attrs["description"]).get(key)

    def _changed(
        self, data: xr.Dataset | None, note: str | None = None, **described: Any
    ) -> "Panel":
        """A copy with other data or none, one more note, and other entries in its description."""
        description = json.loads(self._data.attrs["description"]) | described
        description["notes"] += [note] if note else []
        return Panel(
            (self._data if data is None else data).assign_attrs(description=json.dumps(description))
        )

    def _as_read(
        self, notes: Sequence[str], arguments: Mapping[str, Any], overlap: Doubt | None = None
    ) -> "Panel":
        """With the notes and arguments of the reading that made it."""
        doubts = [note for note in notes if isinstance(note, Doubt) and note != overlap]
        return self._changed(
            None,
            notes=list(notes),
            doubts=doubts,
            doubt=overlap,
            assumptions=[note for note in notes if isinstance(note, Assumption)],
            arguments=as_plain(arguments),
        )

    def _labels(self, dim: str) -> tuple[Any, ...]:
        return tuple(self._data[dim].values.tolist()) if dim in self._data.dims else ()

    @property
    def kind(self) -> str:
        """``"counts"``, ``"rates"`` or ``"migrations"``."""
        if "count" in self._data:
            return "migrations"
        return "counts" if "defaults" in self._data else "rates"

    @property
    def dims(self) -> tuple[str, ...]:
        """``period``, and whichever of ``segment`` and ``grade`` the data has."""
        return tuple(dim for dim in DIMS[:3] if dim in self._data.dims)

    @property
    def periods(self) -> tuple[Label, ...]:
        """The periods in order: years, ``2008Q3``, ``2008-09`` or plain numbers."""
        return self._labels("period")

    @property
    def grades(self) -> tuple[str, ...]:
        """The grades from best to worst; for migrations, the starting grades."""
        return self._labels("grade")

    @property
    def segments(self) -> tuple[str, ...]:
        """The sectors, countries or portfolios."""
        return self._labels("segment")

    @property
    def states(self) -> tuple[str, ...]:
        """Where a migration can end: the grades, then default, then withdrawal."""
        return self._labels("to_grade")

    @property
    def default_states(self) -> tuple[str, ...]:
        """The states that mean default."""
        return tuple(self._described("default"))

    @property
    def withdrawn_states(self) -> tuple[str, ...]:
        """The states that mean a withdrawn rating; models leave these out of their cohort."""
        return tuple(self._described("withdrawn"))

    @property
    def period_months(self) -> int | None:
        """The months from one period to the next, or None where the periods are only numbered."""
        return self._described("period_months")

    @property
    def horizon_months(self) -> int | None:
        """The months that each row's outcome covers. Above `period_months`, windows overlap."""
        return self._described("horizon_months") or self.period_months

    @property
    def source(self) -> str:
        """Where the data came from."""
        return self._described("source")

    @property
    def notes(self) -> tuple[str, ...]:
        """How the source was read, and anything that was set aside."""
        return tuple(self._described("notes"))

    @property
    def arguments(self) -> dict[str, Any]:
        """Those with which `bayescorr.read` reads the source in the same way, and guesses nothing.

        For a rating history they are those of `bayescorr.cohorts`. A panel that was simulated, or
        saved before version 0.7, has none.
        """
        return self._described("arguments") or {}

    @property
    def ledger(self) -> pd.DataFrame:
        """What became of the source's rows: for each fate, its rows, defaults and exposure.

        The column ``rows`` adds up to the rows under the source's header, and the fate "counted"
        holds those that made the panel. It describes the reading, so `sel` does not change it. A
        panel that was simulated, or saved before version 0.8, has an empty one.
        """
        return Ledger(tuple(Entry(*entry) for entry in self._described("ledger") or ())).to_frame()

    @property
    def covariates(self) -> pd.DataFrame:
        """The per-period series that came with the data, one column each."""
        if COVARIATES not in self._data:
            return pd.DataFrame(index=pd.Index(self.periods, name="period"))
        return (
            self._data[COVARIATES]
            .to_dataframe()[COVARIATES]
            .unstack()[list(self._labels("covariate"))]
            .rename_axis(columns=None)
        )

    @property
    def covariate_history(self) -> pd.DataFrame:
        """The covariates in every period that they were given for, in the panel or outside it."""
        if HISTORY not in self._data:
            return self.covariates
        index = pd.Index(self._labels("history_period"), name="period")
        return pd.DataFrame(self._data[HISTORY].values, index, self._labels("covariate"))

    @property
    def digest(self) -> str:
        """A SHA-256 hash of the observations and their labels, covariates apart."""
        table = self._observations().to_csv(index=False, lineterminator="\n", float_format="%.14g")
        meaning = (self.period_months, self.default_states, self.withdrawn_states)
        horizon = f" {self.horizon_months}" if timeline(self).windows > 1 else ""
        return sha256(f"{meaning}{horizon}\n{table}".encode()).hexdigest()

    def _observations(self) -> pd.DataFrame:
        measures = [name for name in MEASURES if name in self._data]
        dims = [dim for dim in DIMS if dim in self._data.dims]
        frame = self._data[measures].to_dataframe(dim_order=dims).reset_index()
        frame = frame.dropna(subset=measures[-1:]).reset_index(drop=True)
        whole = [name for name in measures if name != "default_rate" and frame[name].notna().all()]
        return frame[dims + measures].astype(dict.fromkeys(whole, "int64"))

    def to_frame(self) -> pd.DataFrame:
        """The tidy table: keys, measures, then any covariates. A missing cell has no row."""
        return self._observations().join(self.covariates, on="period")

    def to_xarray(self) -> xr.Dataset:
        """A copy of the data as a dense array, with NaN for a missing cell."""
        return self._data.copy(deep=True)

    def sel(self, **selection: Any) -> "Panel":
        """A subset by ``period``, ``segment`` or ``grade``.

        Each takes a label, a list of labels, or a slice that includes both its ends. The dim is
        kept, and so is the panel's order. A step of ``horizon_months // period_months`` in a slice
        of overlapping windows gives one series that does not overlap.
        """
        data = self._data
        for dim, wanted in selection.items():
            if dim not in self.dims:
                raise DataError(f"The panel has no {dim!r}. {choose_from(dim, self.dims)}")
            data = data.isel({dim: self._positions(dim, wanted)})
        measure = next(name for name in reversed(MEASURES) if name in data)
        if not data[measure].notnull().any():
            raise DataError(f"Nothing is left of the panel after selecting {selection}.")
        return Panel(data)._without_overlap() if timeline(self).windows > 1 else Panel(data)

    def _without_overlap(self) -> "Panel":
        """The same panel; as one of plain periods, if its windows are whole horizons apart."""
        if (timeline(self).gaps % timeline(self).windows).any():
            return self
        data = self._data
        if HISTORY in data:
            labels = self._labels("history_period")
            steps = np.r_[0, timeline(self).gaps_between(labels).cumsum()]
            in_step = (steps - steps[labels.index(self.periods[0])]) % timeline(self).windows == 0
            data = data.isel(history_period=np.flatnonzero(in_step))
        stride = timeline(self).windows if form_of(self.periods[0]) == "number" else None
        timing = Timing(outcomes.offset) if (outcomes := timeline(self).outcomes) else None
        return self._changed(
            data,
            period_months=self.horizon_months,
            horizon_months=None,
            stride=stride,
            timing=timing,
        )

    def _positions(self, dim: str, wanted: Any) -> list[int]:
        labels = self._labels(dim)

        def find(label: Any) -> int:
            key = parse_period(label) if dim == "period" else str(label)
            if key not in labels:
                raise DataError(f"The panel has no {dim} {label!r}; it has {listed(labels, 30)}.")
            return labels.index(key)

        def rank(label: Any, end: bool) -> float:
            key = parse_period(label)
            if dim != "period" or not isinstance(key, int | str):
                return find(label)
            whole_year = end and isinstance(key, int) and isinstance(labels[0], str)
            limit = position(key) + (11 if whole_year else 0)
            times = [position(period) for period in labels]
            return float(np.searchsorted(times, limit, "right" if end else "left")) - end

        if isinstance(wanted, slice):
            first = 0 if wanted.start is None else rank(wanted.start, False)
            last = len(labels) if wanted.stop is None else rank(wanted.stop, True)
            return [i for i in range(len(labels)) if first <= i <= last][:: wanted.step]
        several = isinstance(wanted, Iterable) and not isinstance(wanted, str)
        return sorted({find(label) for label in (wanted if several else [wanted])})

    def with_covariates(
        self, series: Any, *, aligned: bool | None = None, **arguments: Any
    ) -> "Panel":
        """The panel with more series, from a file or a DataFrame with a row for each date.

        Each period gets a series' mean over the months that its outcome covers, and the notes say
        which those are. A model needs a value in every period of the panel. Rows for other periods
        are kept as the series' history, which tells its long-run mean: give no forecasts.

        Parameters
        ----------
        series : path, open file or DataFrame
        aligned : bool, optional
            Whether each row already holds the value for the outcome of the period that it names.
            By default, a DataFrame does if its index, or its column ``period`` or ``year``, has the
            panel's own labels. That draws a warning where the outcome covers other months.
        **arguments
            ``period``, ``ignore``, ``where``, ``sheet``, ``table``, ``decimal``, ``dayfirst`` and
            ``encoding``, as in `bayescorr.read`.
        """
        paired = history_of(series, self.periods, timeline(self).outcomes, aligned, arguments)
        table, merged = paired.table, self.covariate_history
        periods = sorted({*merged.index, *table.dropna(how="all").index}, key=position)
        merged = merged.reindex(periods)
        for name, values in table.reindex(periods).items():
            if str(name) in (*DIMS, *MEASURES) or np.isinf(values).any():
                raise DataError(f"Covariate {name!r} needs finite numbers, and a name of its own.")
            merged[str(name)] = values.astype(float)
        arrays = {COVARIATES: (("period", "covariate"), merged.loc[list(self.periods)].to_numpy())}
        labels = {"covariate": list(merged.columns)}
        if len(periods) > len(self.periods):
            arrays[HISTORY] = (("history_period", "covariate"), merged.to_numpy())
            labels["history_period"] = periods
        data = self._data.drop_dims(["covariate", "history_period"], errors="ignore")
        warn_of(paired.notes, paired.source)
        names = set(map(str, table.columns))
        averaged = self._averaged | names if paired.is_averaged else self._averaged - names
        data = data.assign(labelled(arrays, labels))
        unsure = [note for note in paired.notes if isinstance(note, Assumption | Doubt)]
        return self._changed(
            data,
            notes=[*self.notes, *paired.notes],
            assumptions=[*assumptions_of(self), *unsure],
            averaged=sorted(averaged),
        )

    @property
    def _averaged(self) -> set[str]:
        """The covariates that were averaged over each outcome, as their scenarios must be too."""
        return set(self._described("averaged") or ())

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Panel):
            return NotImplemented
        return self.digest == other.digest and self.covariate_history.equals(
            other.covariate_history
        )

    def __hash__(self) -> int:
        return hash(self.digest)

    def headline(self) -> str:
        """One line on what the panel holds."""
        first, last = self.periods[0], self.periods[-1]
        length = f"{describe_length(self.period_months)} period"
        if timeline(self).windows > 1:
            length = f"{describe_length(self.period_months)} {self.horizon_months}-month window"
        parts = [f"{counted(len(self.periods), length)} ({first} to {last})"]
        parts += [counted(len(self._labels(dim)), dim) for dim in self.dims[1:]]
        return f"{self.source}: {self.kind}, {', '.join(parts)}"

    def __repr__(self) -> str:
        return "\n".join(
            [f"Panel of {self.headline()}", text_table(*overview_of(self)), *self.notes]
        )

    def _repr_html_(self) -> str:
        return html_card(f"Panel of {self.headline()}", html_table(*overview_of(self)), self.notes)


# The way into a panel for the rest of the package. None of it is public.


def timeline(panel: Panel) -> Timeline:
    stride, timing = panel._described("stride"), Timing(*panel._described("timing") or ())
    return Timeline(panel.periods, panel.period_months, panel.horizon_months, stride, timing)


def on_the_timeline_of(like: Panel, panel: Panel) -> Panel:
    """A panel with the periods of another, and now its windows too."""
    described = {key: like._described(key) for key in ("horizon_months", "stride", "timing")}
    return panel._changed(None, None, **{key: value for key, value in described.items() if value})


def followed_by(panel: Panel, later: Panel) -> Panel:
    """A panel with the periods of a later one, which has the same kind and labels."""
    series = ["covariate", "history_period"]
    first, second = (each._data.drop_dims(series, errors="ignore") for each in (panel, later))
    second = second.reindex_like(first.drop_vars("period").isel(period=0))
    first, second = (  # rates may come with their obligors, or without
        one.assign(
            {name: xr.full_like(one[next(iter(one))], np.nan) for name in other if name not in one}
        )
        for one, other in ((first, second), (second, first))
    )
    whole = Panel(xr.concat([first, second], "period").assign_attrs(first.attrs))
    history = panel.covariate_history.combine_first(later.covariate_history)
    return whole.with_covariates(history, aligned=True) if history.size else whole


def with_ledger(panel: Panel, ledger: Ledger) -> Panel:
    return panel._changed(None, ledger=ledger.entries)


def with_flows(panel: Panel, flows: pd.DataFrame) -> Panel:
    return panel._changed(None, flows=json.loads(flows.to_json(orient="split")))


def flows_of(panel: Panel) -> pd.DataFrame | None:
    """How the number of performing obligors changed, if the source names each of them.

    A period's ``obligors`` at the start, less ``defaults`` and ``exits``, plus ``entries``, are
    those ``at_end``. The last three are NaN where the source has no snapshot at the period's end.
    An obligor that is cured enters again. Of overlapping windows there may be only one series.
    """
    if (flows := panel._described("flows")) is None:
        return None
    return pd.DataFrame(**flows, dtype=float).rename_axis("period")


def labels_of(panel: Panel, dim: str) -> tuple[Any, ...]:
    """Along any dim, such as ``covariate``."""
    return panel._labels(dim)


def overlap_doubt_of(panel: Panel) -> Doubt | None:
    """That the rows may be overlapping windows. It stands apart, as a horizon settles it."""
    return Doubt(found) if (found := panel._described("doubt")) else None


def exits_doubt_of(panel: Panel) -> Doubt | None:
    """That exits were left out of the denominator. It bears on regulatory figures alone."""
    return Doubt(text) if (text := panel._described("exits_doubt")) else None


def doubts_of(panel: Panel) -> list[Doubt]:
    others = map(Doubt, panel._described("doubts") or ())
    return [*filter(None, [overlap_doubt_of(panel)]), *others]


def assumptions_of(panel: Panel) -> list[str]:
    """The notes on what its reading took without evidence, and which still stand."""
    return [note for note in panel._described("assumptions") or () if note in panel.notes]


def overview_of(panel: Panel) -> tuple[list[str], list[list[str]]]:
    """The header and rows of the table that a panel prints."""
    frame = panel._observations()
    if panel.kind == "migrations":
        frame["obligors"] = frame["count"] * ~frame["to_grade"].isin(panel.withdrawn_states)
        frame["defaults"] = frame["count"] * frame["to_grade"].isin(panel.default_states)
        frame = frame.groupby(list(panel.dims), sort=False).sum(numeric_only=True).reset_index()
    totals = [] if panel.kind == "rates" else ["obligors", "defaults"]
    if totals:
        frame["default_rate"] = frame["defaults"] / frame["obligors"].replace(0, np.nan)
    dim = panel.dims[-1] if len(panel.dims) > 1 else ""
    rows = []
    for label in panel._labels(dim) or ["all"]:
        part = frame[frame[dim] == label] if dim else frame
        sums = [f"{part[name].sum():,}" for name in totals]
        mean = significant(100 * part["default_rate"].mean())
        rows.append([label, str(part["period"].nunique()), *sums, mean])
    shown = 3 if panel.kind == "migrations" and not panel.default_states else None
    return [dim, "periods", *totals, "mean rate, %"][:shown], [row[:shown] for row in rows]


def labelled(arrays: Mapping[str, Any], labels: Mapping[str, Sequence[Any]]) -> xr.Dataset:
    """A dataset of ``(dims, values)`` by name, whose labels are whole numbers or Python's text."""
    coords = {
        dim: np.array(values, dtype=object if isinstance(values[0], str) else np.int64)
        for dim, values in labels.items()
    }
    return xr.Dataset(arrays, coords)


def make_panel(
    data: xr.Dataset,
    *,
    source: str,
    notes: Sequence[str] = (),
    period_months: int | None,
    default: Iterable[str] = (),
    withdrawn: Iterable[str] = (),
) -> Panel:
    """A panel from arrays that are known to be valid."""
    description = {
        "source": source,
        "notes": list(notes),
        "doubts": [note for note in notes if isinstance(note, Doubt)],
        "period_months": period_months,
        "default": list(default),
        "withdrawn": list(withdrawn),
    }
    return Panel(data.assign_attrs(description=json.dumps(description)))
