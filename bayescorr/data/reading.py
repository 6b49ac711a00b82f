"""`read`: any table of defaults, rates or migrations as a `Panel`."""

import io
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescorr.data.panel import MEASURES, Panel
from bayescorr.data.readers.choosing import choose
from bayescorr.data.readers.delimited import text_sheet
from bayescorr.data.readers.options import Options
from bayescorr.data.readers.parsing import parse
from bayescorr.data.readers.sheets import (
    MAX_BYTES,
    Row,
    Sheet,
    as_text,
    check_rows,
    clean,
    frame_sheet,
)
from bayescorr.data.readers.workbooks import is_workbook, workbook_sheets
from bayescorr.data.tidy import panel_from_rows
from bayescorr.errors import DataError


def existing_file(source: str | os.PathLike[str], limit: int) -> Path:
    path = Path(source).expanduser()
    if path.is_dir():
        raise DataError(f"{source} is a folder, not a file.")
    if not path.exists():
        raise FileNotFoundError(f"There is no file {source}.")
    if path.stat().st_size > limit:
        raise DataError(f"{path.name} is larger than the limit of {limit >> 20:,} MB.")
    return path


def _parquet(raw: bytes, name: str) -> pd.DataFrame:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(raw))
        check_rows(file.metadata.num_rows, name)
        return file.read().to_pandas()
    except (pyarrow.ArrowException, OSError) as error:
        raise DataError(f"{name} is a damaged Parquet file: {error}") from None


def file_sheets(raw: bytes, name: str, encoding: str | None, notes: list[str]) -> list[Sheet]:
    """By what the bytes are, whatever the file is called."""
    if raw.startswith(b"PAR1"):
        notes.append("Read as Parquet.")
        return [frame_sheet(_parquet(raw, name))]
    if is_workbook(raw):
        return workbook_sheets(raw, name, notes)
    return [text_sheet(raw, name, encoding, notes)]


def _array_frame(arrays: Mapping[str, Any], labels: Mapping[str, Any]) -> pd.DataFrame:
    """Arrays over ``[period]``, ``[period, grade]`` or ``[period, segment, grade]`` as rows."""
    try:
        full = dict(
            zip(arrays, np.broadcast_arrays(*map(np.asarray, arrays.values())), strict=True)
        )
    except ValueError:
        raise DataError(f"The arrays of {' and '.join(arrays)} have different shapes.") from None
    shape = next(iter(full.values())).shape
    keys = (
        ["segment", "grade"]
        if len(shape) - ("count" in arrays) > 2
        else ["segment" if "segment" in labels else "grade"]
    )
    dims = ["period", *keys, "to_grade"][: len(shape)]
    if not shape or len(dims) < len(shape) or (dims[-1] == "to_grade") != ("count" in arrays):
        raise DataError(
            "Arrays run over period, then any segment and grade, then for a count the end state."
        )
    axes = [list(labels.get(dim, range(1, n + 1))) for dim, n in zip(dims, shape, strict=True)]
    for dim, axis, length in zip(dims, axes, shape, strict=True):
        if len(axis) != length:
            raise DataError(f"{dim} has {len(axis)} labels, but the arrays have {length}.")
    index = pd.MultiIndex.from_product(axes, names=dims)
    return pd.DataFrame(
        {name: values.ravel() for name, values in full.items()}, index
    ).reset_index()


def _in_memory(source: Any, columns: dict[str, Any]) -> list[Sheet]:
    """Arrays take their labels from ``columns``, which is emptied if so."""
    if isinstance(source, Mapping) and all(isinstance(v, pd.DataFrame) for v in source.values()):
        return [frame_sheet(frame, str(name)) for name, frame in source.items()]
    nested = isinstance(source, list | tuple) and source and isinstance(source[0], list | tuple)
    if nested and any(isinstance(cell, str) for cell in source[0]):
        return [Sheet("", [Row(f"row {i}", [*map(clean, row)]) for i, row in enumerate(source)])]
    records = isinstance(source, list) and source and isinstance(source[0], Mapping)
    flat = isinstance(source, Mapping) and all(np.ndim(values) <= 1 for values in source.values())
    structured = isinstance(source, np.ndarray) and source.dtype.names
    if (
        isinstance(source, pd.DataFrame | pd.Series)
        or records
        or structured
        or (flat and not set(source) <= set(MEASURES))
    ):
        try:
            return [frame_sheet(pd.DataFrame(source))]
        except ValueError as error:
            raise DataError(f"The columns do not make a table: {error}.") from None
    if isinstance(source, np.ndarray | list | tuple):
        source = {"default_rate": source}
    if not isinstance(source, Mapping | None):
        raise TypeError(f"Expected a path, a DataFrame or arrays, not {type(source).__name__}.")
    given = {**(source or {}), **columns}
    columns.clear()
    if not (arrays := {name: given.pop(name) for name in MEASURES if name in given}):
        raise TypeError("Give a source, or arrays as obligors= and defaults=, or default_rate=.")
    return [frame_sheet(_array_frame(arrays, given))]


def as_labels(given: Any) -> tuple[str, ...] | None:
    if given is None:
        return None
    return tuple(
        as_text(clean(label)) for label in ([given] if isinstance(given, str | int) else given)
    )


def _ordered_categories(source: Any, grades: set[str]) -> tuple[str, ...] | None:
    for dtype in source.dtypes if isinstance(source, pd.DataFrame) else ():
        ordered = isinstance(dtype, pd.CategoricalDtype) and dtype.ordered
        if ordered and grades <= set(labels := as_labels(dtype.categories) or ()):
            return labels
    return None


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
    covariates: Sequence[str] | pd.DataFrame | None = None,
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
) -> Panel:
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
    if isinstance(source, Panel):
        return source
    if period_months is not None and (not isinstance(period_months, int) or period_months < 1):
        raise DataError(f"period_months is a whole number of months, not {period_months!r}.")
    named = {"period": period, "grade": grade, "segment": segment, "to_grade": to_grade}
    named |= {
        "obligors": obligors,
        "defaults": defaults,
        "default_rate": default_rate,
        "count": count,
    }
    columns = {role: value for role, value in named.items() if value is not None}
    notes: list[str] = []
    if isinstance(source, str | os.PathLike):
        path = existing_file(source, MAX_BYTES)
        name, sheets = path.name, file_sheets(path.read_bytes(), path.name, encoding, notes)
    elif isinstance(source, io.IOBase):
        name, raw = Path(str(getattr(source, "name", "the stream"))).name, source.read()
        sheets = file_sheets(raw.encode() if isinstance(raw, str) else raw, name, encoding, notes)
    else:
        name = "DataFrame" if isinstance(source, pd.DataFrame) else "arrays"
        sheets = _in_memory(source, columns)
        if grade_order is None and not isinstance(grade, str | None):
            grade_order = [*grade, *(() if to_grade is None else to_grade)]

    attached = covariates if isinstance(covariates, pd.DataFrame) else None
    listed_covariates = as_labels(covariates) if attached is None else None
    options = Options(
        columns,
        listed_covariates or (),
        as_labels(ignore) or (),
        across,
        unit,
        decimal,
        dayfirst,
        blank,
        negative,
    )
    records = choose(sheets, name, options, sheet, table)
    rows, series = parse(records, name, sheets[0].delimiter, options, notes)
    order = as_labels(grade_order)
    if order is None and "grade" in rows.frame:
        order = _ordered_categories(source, set(rows.frame["grade"]))
    panel = panel_from_rows(
        rows,
        grade_order=order,
        period_months=period_months or records.period_months,
        default=as_labels(default),
        withdrawn=as_labels(withdrawn),
    )
    for table_of_series in (series, attached):
        if table_of_series is not None and len(table_of_series.columns):
            panel = panel.with_covariates(table_of_series)
    return panel
