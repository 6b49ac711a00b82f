"""`read`: any table of defaults, rates or migrations as a `Panel`.

A file is read and checked before pandas and xarray are imported, so that a refusal is quick.
"""

import io
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from bayescorr.data.horizons import check_months, with_horizon
from bayescorr.data.readers.choosing import choose, selected
from bayescorr.data.readers.obligor_columns import is_obligor_table
from bayescorr.data.readers.options import Options
from bayescorr.data.readers.parsing import parse
from bayescorr.data.readers.sheets import MAX_BYTES, Sheet, as_labels
from bayescorr.data.readers.sources import (
    MAX_RECORD_BYTES,
    existing_file,
    file_sheets,
    first_rows,
    stream_bytes,
)
from bayescorr.data.tidy import panel_from_rows
from bayescorr.errors import DataError

if TYPE_CHECKING:
    import pandas as pd

    from bayescorr.data.panel import Panel


def read(
    source: Any = None,
    *,
    period: Any = None,
    grade: Any = None,
    segment: Any = None,
    obligors: Any = None,
    defaults: Any = None,
    default_rate: Any = None,
    to_grade: Any = None,
    count: Any = None,
    covariates: "Sequence[str] | pd.DataFrame | None" = None,
    ignore: Sequence[str] = (),
    sheet: str | int | Sequence[str] | None = None,
    table: int | None = None,
    across: str | None = None,
    unit: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    blank: str | None = None,
    negative: str | None = None,
    grade_order: Sequence[Any] | None = None,
    period_months: int | None = None,
    default: str | Sequence[str] | None = None,
    withdrawn: str | Sequence[str] | None = None,
    horizon: int | None = None,
    annualised: bool | None = None,
    obligor: str | None = None,
    score: str | None = None,
    edges: Sequence[float] | None = None,
) -> "Panel":
    """A validated panel of default counts, default rates or rating migrations.

    Most files need no argument. Where one is ambiguous, the error names the argument that settles
    it, and ``panel.notes`` always says how it was read. ``docs/data.md`` has the rules.

    Parameters
    ----------
    source : path, open file, DataFrame, Series, dict or array
        CSV, TSV, xlsx, xls, ods or Parquet. A bare array holds rates by period and grade.
    period, grade, segment, obligors, defaults, default_rate, to_grade, count : optional
        The column that holds each. ``default_rate`` may list several columns, and ``period`` may
        be the label of a table's only period. With arrays, these are the arrays and their labels.
    covariates : list of column names, or a DataFrame indexed by period, optional
    ignore : list of column names or labels to leave out
    sheet : name, position from 0, or list of names, optional
    table : int, optional
        Which of several tables, from 1.
    across : {"grade", "segment"}, optional
        What the columns of a wide table are.
    unit : {"fraction", "percent", "bp"}, optional
        Of rates whose cells carry no unit.
    decimal : {".", ","}, optional
    dayfirst : bool, optional
    encoding : str, optional
    blank : {"missing", "zero"}, optional
        What an empty cell or a dash means. An empty cell is missing unless you say otherwise.
    negative : {"missing", "zero"}, optional
        What to do with negative rates, which are otherwise an error.
    grade_order : list, optional
        The grades from best to worst.
    period_months : int, optional
        The months from one period to the next, where their labels do not imply it.
    default, withdrawn : label or list of labels, optional
        The end states of migrations that mean default and withdrawal.
    horizon : int, optional
        The months that each row's outcome covers. Monthly rows with ``horizon=12`` are overlapping
        one-year windows. A header such as "12m default rate" sets it too.
    annualised : bool, optional
        Whether each period's own rate is quoted at an annual rate; by default, if a header says so.
    obligor, score : str, optional
        In a table with a row for each obligor and date, the column that names the obligor, and one
        of PDs or scores to cut into grades. ``defaults`` is then the column of flags.
    edges : list of numbers, optional
        Where to cut: by default Basel's Pillar 3 bands for a PD, and the deciles for a score.

    Raises
    ------
    DataError
        Naming the place and the cause.
    """
    check_months(period_months, "period_months")
    check_months(horizon, "horizon")
    named = {
        "period": period,
        "grade": grade,
        "segment": segment,
        "to_grade": to_grade,
        "obligors": obligors,
        "defaults": defaults,
        "default_rate": default_rate,
        "count": count,
    }
    columns = {role: value for role, value in named.items() if value is not None}
    single = columns | {"obligor": obligor, "score": score, "edges": edges}
    notes: list[str] = []
    scales: list[tuple[str, ...]] = []
    sheets: list[Sheet] = []

    def lists_obligors(rows: Iterable[Any]) -> bool:
        return any(is_obligor_table(list(row), single) for row in rows)

    # A table of obligors may be huge, so it is told by its header, before it is loaded.
    by_obligor: Any = None
    name = "DataFrame"
    if isinstance(source, str | os.PathLike):
        path = existing_file(source, MAX_RECORD_BYTES)
        if lists_obligors(first_rows(path, encoding)):
            by_obligor = path
        else:
            raw = existing_file(path, MAX_BYTES).read_bytes()
            name, sheets = path.name, file_sheets(raw, path.name, encoding, notes)
    elif isinstance(source, io.IOBase):
        name = Path(str(getattr(source, "name", "the stream"))).name
        sheets = file_sheets(stream_bytes(cast(Any, source), name), name, encoding, notes)
    else:
        from bayescorr.data.panel import Panel
        from bayescorr.data.readers import frames

        if isinstance(source, Panel):
            return (
                source
                if horizon is None and not annualised
                else with_horizon(
                    source._changed(None, doubt=None, horizon_months=None), horizon, annualised
                )
            )
        scales = frames.ordered_categories(source)
        if hasattr(source, "columns") and lists_obligors([[*source.index.names, *source.columns]]):
            by_obligor = source
        else:
            name = "DataFrame" if hasattr(source, "columns") else "arrays"
            sheets = frames.memory_sheets(source, columns)
        if grade_order is None and not isinstance(grade, str | None):
            grade_order = [*grade, *(() if to_grade is None else to_grade)]
    if by_obligor is None and (chosen := selected(sheets, sheet, name)):
        longest = max(chosen, key=lambda each: len(each.rows))
        by_obligor = longest if lists_obligors(row.cells for row in longest.rows[:50]) else None
    if by_obligor is None and (named_column := obligor or score):
        raise DataError(f"{name} has no column {named_column!r}.")

    attached: Any = covariates if hasattr(covariates, "columns") else None
    options = Options(
        columns=columns,
        covariates=as_labels(covariates if attached is None else None) or (),
        ignore=as_labels(ignore) or (),
        across=across,
        unit=unit,
        decimal=decimal,
        dayfirst=dayfirst,
        blank=blank,
        negative=negative,
    )
    order, doubt = as_labels(grade_order), None
    if by_obligor is None:
        records = choose(sheets, name, options, sheet, table)
        rows, series = parse(records, name, sheets[0].delimiter, options, notes)
        period_months = period_months or records.period_months
        captions = [(h, True) for h in records.headers] + [(t, False) for t in records.titles]
    else:
        from bayescorr.data.obligors import read_obligors

        summed = read_obligors(by_obligor, name, single, options, encoding)
        rows, series, doubt = summed.rows, {}, summed.doubt
        order, captions = order or as_labels(summed.bands), [(summed.flag, True)]
    if order is None and "grade" in rows:
        order = next((scale for scale in scales if set(rows["grade"]) <= set(scale)), None)
    panel = panel_from_rows(
        rows,
        series,
        grade_order=order,
        period_months=period_months,
        default=as_labels(default),
        withdrawn=as_labels(withdrawn),
    )
    panel = with_horizon(panel, horizon, annualised, captions, doubt)
    return panel if attached is None or not attached.shape[1] else panel.with_covariates(attached)
