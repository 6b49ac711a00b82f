"""Tables of macroeconomic series by date: a history, or one or more scenarios."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescorr.data.doubts import Unsettled, each_of
from bayescorr.data.pairing import Windows, month_name
from bayescorr.data.periods import Label, describe_length, form_of, implied_months, position
from bayescorr.data.readers.choosing import tables_in
from bayescorr.data.readers.columns import Columns
from bayescorr.data.readers.dates import boundary_month, is_calendar_period
from bayescorr.data.readers.numbers import NumberReader, is_figure, own_unit
from bayescorr.data.readers.options import Options
from bayescorr.data.readers.period_columns import join_year_and_part, read_periods
from bayescorr.data.readers.sheets import as_text
from bayescorr.data.readers.tables import Table, squared
from bayescorr.data.readers.vocabulary import is_total, words
from bayescorr.data.rows import Rows
from bayescorr.data.source import Source
from bayescorr.display import listed
from bayescorr.errors import DataError

_PAST = r"|actuals?|histor\w+|observed"
"""The names of rows that every scenario of a table shares."""


@dataclass(frozen=True, eq=False)
class MacroSeries:
    source: str
    by_label: pd.DataFrame
    by_month: pd.DataFrame | None
    """Each value in every month that it stands for. None if the periods are only numbered."""
    months: int | None
    """The length of a period."""
    notes: Sequence[str]

    @property
    def span(self) -> str:
        return f"{self.by_label.index[0]} to {self.by_label.index[-1]}"

    def paired(self, windows: Windows, labels: Sequence[Label]) -> tuple[pd.DataFrame, str]:
        """The mean over each period's outcome, and a sentence that says so of the first."""
        if self.by_month is None:
            raise DataError(
                f"{self.source}: its periods are only numbered ({self.span}), and the panel's have "
                "dates. Give each row its date."
            )
        note = (
            f"The {describe_length(self.months)} series of {self.source} ({self.span}) were "
            "averaged over the months that each period's outcome covers"
        )
        return windows.means(self.by_month, labels), note


def _first_months(rows: Rows, months: int) -> np.ndarray:
    """Of each row's period. A row that is dated at a quarter's or a year's end closes it."""
    first = np.array([position(label) for label in rows["period"]])
    if form_of(rows["period"][0]) != "month" or months == 1:
        return first
    is_end = "date" in rows and boundary_month(rows["date"][0]) > first[0]
    return first + 1 - months if is_end or (first[0] + 1) % months == 0 else first


def _series(rows: Rows, names: list[str], values: np.ndarray, notes: list[str]) -> MacroSeries:
    first = rows.first_alike(["date" if "date" in rows else "period"])
    rows.refuse(
        first != np.arange(len(rows)),
        lambda row: f"its period repeats that of {rows['place'][first[row]]}.",
    )
    labels = sorted(rows.distinct("period"), key=position)
    if len(forms := {form_of(label) for label in labels}) > 1:
        raise DataError(
            f"{rows.source}: the periods are of several kinds: {listed(sorted(forms))}."
        )
    table = pd.DataFrame(values, columns=names)
    by_label = table.groupby(rows["period"]).mean().loc[labels]  # daily values, by month
    if (months := implied_months(labels)) is None:
        return MacroSeries(rows.source, by_label, None, None, notes)
    starts = table.groupby(_first_months(rows, months)).mean()
    by_month = pd.concat(starts.set_axis(starts.index + later) for later in range(months))
    return MacroSeries(rows.source, by_label, by_month.sort_index(), months, notes)


def _columns(table: Table, source: str, options: Options) -> Columns:
    found = Columns(squared(table, source), source, options)
    if "period" not in found.roles:
        raise Unsettled(
            f"{source}: no column is known to give the date, among "
            f"{listed(map(repr, found.names), 12)}.",
            each_of("period", [found.names[i] for i in found.rest if found.is_dated(i)]),
            remedy="Head it 'date'.",
        )
    for role in ("segment", "grade", "to_grade"):
        found.roles.pop(role, None)
    return found


def _numbers(found: Columns, rows: Rows, columns: list[int]) -> np.ndarray:
    """Over ``[row, column]``. A percentage is the number that is shown, so 2.5% is 2.5."""
    cells = [np.fromiter(found.table.column(i), object)[rows["record"]] for i in columns]
    options = replace(found.options, blank="missing")
    reader = NumberReader(np.concatenate(cells), found.table.sheet.delimiter, options)
    values = []
    for i, column in zip(columns, cells, strict=True):
        name = repr(found.names[i])
        numbers = reader.column(Rows(rows.columns | {name: column}, rows.source), name, whole=False)
        values.append(numbers * [100 if own_unit(cell) == "fraction" else 1 for cell in column])
    return np.column_stack(values)


def _of_table(table: Table, source: str, options: Options) -> dict[str, MacroSeries]:
    found = _columns(table, source, options)
    rows = Rows(found.keys(), source)
    rows["record"] = np.arange(len(rows))
    join_year_and_part(rows)
    are_totals = [
        is_total(row.filled[0]) and not is_calendar_period(when)
        for row, when in zip(found.table.rows, rows["period"], strict=True)
    ]
    rows.set_aside(np.array(are_totals), "Set aside as totals or averages")
    rows.notes += [f"Taken as titles or remarks: {listed(table.skipped, 6)}."] * bool(table.skipped)
    read_periods(rows, options.dayfirst, one_a_month=False)
    filled = {i: [c for c in found.table.column(i) if c is not None] for i in found.rest}
    naming = [i for i in filled if re.search(r"\bscenarios?( name| id)?$", words(found.names[i]))][
        :1
    ]
    numeric = [
        i
        for i, cells in filled.items()
        if found.names[i] and i not in naming and 2 * sum(map(is_figure, cells)) > len(cells)
    ]
    names = [found.names[i] for i in numeric]
    if not names or len(set(names)) < len(names):
        raise DataError(f"{source} needs columns of numbers, each with a name of its own.")
    worded = [i for i in filled if i not in numeric and len(set(filled[i])) > 1]
    if not naming and len(set(rows["period"])) < len(rows) and "date" not in rows:
        naming = worded[:1]
    unused = [repr(found.names[i]) for i in filled if i not in numeric + naming]
    notes = [*rows.notes, *table.sheet.notes, *[f"Not used: {listed(unused)}."] * bool(unused)]
    values = _numbers(found, rows, numeric)
    spellings: dict[str, str] = {}
    scenario, above = np.full(len(found.table.rows), "", object), ""
    for at, cell in enumerate(found.table.column(naming[0]) if naming else ()):
        above = as_text(cell) or above
        scenario[at] = spellings.setdefault(above.casefold(), above)
    scenario = scenario[rows["record"]]
    is_past = np.array([bool(re.fullmatch(_PAST, words(name))) for name in scenario])
    series = {}
    for name in dict.fromkeys(scenario[~is_past]) or [""]:
        own = is_past | (scenario == name)
        part = Rows({key: cells[own] for key, cells in rows.columns.items()}, source)
        series[name] = _series(part, names, values[own], notes)
    return series


def read_series(source: Source, arguments: Mapping[str, Any]) -> dict[str, MacroSeries]:
    """By scenario, which a column names or else a sheet. A lone history has the name ``""``."""
    options = Options.of(arguments)
    tables, _ = tables_in(source.sheets, source.name, options)
    found: dict[str, MacroSeries] = {}
    for number, table in enumerate(tables, start=1):
        for name, series in _of_table(table, source.name, options).items():
            name = name or (table.caption or f"table {number}" if len(tables) > 1 else "")
            if found.setdefault(name, series) is not series:
                raise DataError(f"{source.name} has two tables for {name!r}.")
    return found


def describe_gap(series: MacroSeries, windows: Windows, label: Label) -> str:
    """Why a period has no mean."""
    have = [] if series.by_month is None else series.by_month.dropna(how="all").index
    lacking = [month for month in windows.months_of(label) if month not in have]
    gap = f", and {series.source} lacks {month_name(lacking[0])}" if lacking else ""
    return f"{windows.describe(label)}{gap}"
