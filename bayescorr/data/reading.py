"""`read`: any table of defaults, rates or migrations as a `Panel`.

A file is read and checked before pandas and xarray are imported, so that a refusal is quick.
"""

import io
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayescorr.data.readers.choosing import choose
from bayescorr.data.readers.delimited import text_sheet
from bayescorr.data.readers.options import Options
from bayescorr.data.readers.parsing import parse
from bayescorr.data.readers.sheets import MAX_BYTES, Sheet, as_labels
from bayescorr.data.readers.workbooks import is_workbook, workbook_sheets
from bayescorr.data.tidy import panel_from_rows
from bayescorr.errors import DataError

if TYPE_CHECKING:
    import pandas as pd

    from bayescorr.data.panel import Panel


def existing_file(source: str | os.PathLike[str], limit: int) -> Path:
    path = Path(source).expanduser()
    if path.is_dir():
        raise DataError(f"{source} is a folder, not a file.")
    if not path.exists():
        raise FileNotFoundError(f"There is no file {source}.")
    if path.stat().st_size > limit:
        raise DataError(f"{path.name} is larger than the limit of {limit >> 20:,} MB.")
    return path


def _file_sheets(raw: bytes, name: str, encoding: str | None, notes: list[str]) -> list[Sheet]:
    """By what the bytes are, whatever the file is called."""
    if raw.startswith(b"PAR1"):
        from bayescorr.data.readers.frames import parquet_sheet

        notes.append("Read as Parquet.")
        return [parquet_sheet(raw, name)]
    if is_workbook(raw):
        return workbook_sheets(raw, name, notes)
    return [text_sheet(raw, name, encoding, notes)]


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
        The length of a period, where its labels do not imply it.
    default, withdrawn : label or list of labels, optional
        The end states of migrations that mean default and withdrawal.

    Raises
    ------
    DataError
        Naming the place and the cause.
    """
    if period_months is not None and (not isinstance(period_months, int) or period_months < 1):
        raise DataError(f"period_months is a whole number of months, not {period_months!r}.")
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
    notes: list[str] = []
    scales: list[tuple[str, ...]] = []
    if isinstance(source, str | os.PathLike):
        path = existing_file(source, MAX_BYTES)
        name, sheets = path.name, _file_sheets(path.read_bytes(), path.name, encoding, notes)
    elif isinstance(source, io.IOBase):
        name, raw = Path(str(getattr(source, "name", "the stream"))).name, source.read()
        sheets = _file_sheets(raw.encode() if isinstance(raw, str) else raw, name, encoding, notes)
    else:
        from bayescorr.data.panel import Panel
        from bayescorr.data.readers import frames

        if isinstance(source, Panel):
            return source
        name = "DataFrame" if hasattr(source, "columns") else "arrays"
        sheets, scales = frames.memory_sheets(source, columns), frames.ordered_categories(source)
        if grade_order is None and not isinstance(grade, str | None):
            grade_order = [*grade, *(() if to_grade is None else to_grade)]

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
    records = choose(sheets, name, options, sheet, table)
    rows, series = parse(records, name, sheets[0].delimiter, options, notes)
    order = as_labels(grade_order)
    if order is None and "grade" in rows:
        order = next((scale for scale in scales if set(rows["grade"]) <= set(scale)), None)
    panel = panel_from_rows(
        rows,
        series,
        grade_order=order,
        period_months=period_months or records.period_months,
        default=as_labels(default),
        withdrawn=as_labels(withdrawn),
    )
    return panel if attached is None or not attached.shape[1] else panel.with_covariates(attached)
