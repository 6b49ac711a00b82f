"""Long tables with a row for each obligor and date, as columns of codes. They may be huge."""

import os
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayescorr.data.readers.sheets import MAX_BYTES, Sheet, clean
from bayescorr.data.readers.sources import MAX_RECORD_BYTES, existing_file, file_sheets, first_lines
from bayescorr.data.readers.workbooks import is_workbook
from bayescorr.display import listed
from bayescorr.errors import DataError

FindHeader: TypeAlias = Callable[[list[list[Any]], str], tuple[int, dict[str, Any]]]
"""From the first rows and the source's name: which row is the header, and each role's column."""
_FEW = 10_000


@dataclass(frozen=True, eq=False)
class Records:
    """Columns by role."""

    source: str
    frame: pd.DataFrame
    first_row: int
    names: dict[str, Any]
    unused: list[str]
    kept: np.ndarray | None = None
    """Where each row was in the source, once some are left out."""

    @property
    def notes(self) -> list[str]:
        return [f"Not used: {listed(map(repr, self.unused), 12)}."] if self.unused else []

    def place(self, index: int) -> str:
        return f"{self.source}, row {self.row(index)}"

    def row(self, index: int) -> int:
        return self.first_row + int(index if self.kept is None else self.kept[index])


def _records(
    source: str, columns: Mapping[str, Any], first: int, roles: dict[str, Any], header: Any
) -> Records:
    unused = [
        str(name) for name in header if name not in roles.values() and clean(name) is not None
    ]
    return Records(source, pd.DataFrame(columns, copy=False), first, roles, unused)


def _from_text(path: Path, find: FindHeader, encoding: str | None) -> Records:
    import pyarrow as pa
    import pyarrow.csv

    rows, used, delimiter = first_lines(path, encoding)
    at, roles = find(rows, path.name)
    numbers = {role: str(rows[at].index(name)) for role, name in roles.items()}
    few = pa.dictionary(pa.int32(), pa.string())
    kinds = {n: pa.string() if role in ("obligor", "score") else few for role, n in numbers.items()}
    try:
        table = pyarrow.csv.read_csv(
            path,
            pyarrow.csv.ReadOptions(
                skip_rows=at + 1,
                column_names=[str(i) for i in range(len(rows[at]))],
                encoding=used.removesuffix("-sig"),
            ),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter,
                invalid_row_handler=lambda row: "error" if row.text.strip() else "skip",
            ),
            pyarrow.csv.ConvertOptions(column_types=kinds, include_columns=list(kinds)),
        )
    except (pa.ArrowException, UnicodeError, LookupError) as error:
        raise DataError(f"{path.name} cannot be read as delimited {used} text: {error}") from None
    columns = {role: pd.arrays.ArrowExtensionArray(table[n]) for role, n in numbers.items()}
    return _records(path.name, columns, at + 2, roles, rows[at])


def _from_parquet(path: Path, find: FindHeader) -> Records:
    import pyarrow.parquet

    try:
        header = pyarrow.parquet.read_schema(path).names
        _, roles = find([header], path.name)
        few = [name for role, name in roles.items() if role not in ("obligor", "score")]
        table = pyarrow.parquet.read_table(path, columns=[*{*roles.values()}], read_dictionary=few)
    except (pyarrow.ArrowException, OSError) as error:
        raise DataError(f"{path.name} is a damaged Parquet file: {error}") from None
    columns = {role: pd.arrays.ArrowExtensionArray(table[name]) for role, name in roles.items()}
    return _records(
        path.name, columns, 0, roles, [n for n in header if not n.startswith("__index")]
    )


def from_sheet(sheet: Sheet, source: str, find: FindHeader) -> Records:
    rows = [row.cells for row in sheet.rows]
    at, roles = find(rows, source)
    body = pd.DataFrame(rows[at + 1 :], dtype=object).reindex(columns=range(len(rows[at])))
    columns = {role: body[rows[at].index(name)] for role, name in roles.items()}
    sheet.warn_of_hidden(source)
    return _records(source, columns, at + 2, roles, rows[at])


def load_records(source: Any, find: FindHeader, encoding: str | None) -> Records:
    """From a path or a DataFrame."""
    if isinstance(source, str | os.PathLike):
        path = existing_file(source, MAX_RECORD_BYTES)
        with path.open("rb") as file:
            magic = file.read(4)
        if is_workbook(magic):
            sheets = file_sheets(existing_file(path, MAX_BYTES).read_bytes(), path.name, None, [])
            return from_sheet(max(sheets, key=lambda sheet: len(sheet.rows)), path.name, find)
        return _from_parquet(path, find) if magic == b"PAR1" else _from_text(path, find, encoding)
    if not isinstance(source, pd.DataFrame):
        raise TypeError(f"Expected a path or a DataFrame, not {type(source).__name__}.")
    frame = source.reset_index() if any(source.index.names) else source
    _, roles = find([list(frame.columns)], "DataFrame")
    columns = {role: frame[column].array for role, column in roles.items()}
    return _records("DataFrame", columns, 0, roles, frame.columns)


def _factorised(column: pd.Series) -> tuple[np.ndarray, Any]:
    import pyarrow as pa

    if isinstance(column.dtype, pd.ArrowDtype) and pa.types.is_dictionary(
        column.dtype.pyarrow_dtype
    ):
        array = pa.chunked_array(pa.array(column.array)).unify_dictionaries().combine_chunks()
        return array.indices.fill_null(-1).to_numpy(), pd.Index(array.dictionary.to_pandas())
    return pd.factorize(column)


def encode(column: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """Codes into the distinct values, once those are cleaned; -1 for a blank."""
    codes, values = _factorised(column)
    if len(values) > _FEW and pd.api.types.is_numeric_dtype(values):
        return codes, values
    if len(values) > _FEW and pd.api.types.is_string_dtype(values):
        cleaned = pd.Series(values).str.strip()
        if cleaned.equals(pd.Series(values)) and not (cleaned == "").any():
            return codes, values
        cleaned = cleaned.mask(cleaned == "")
    else:
        cleaned = pd.Series([clean(value) for value in values], dtype=object)
    merged, distinct = pd.factorize(cleaned)
    if len(distinct) == len(values):
        return codes, distinct
    return np.append(merged, -1).astype(np.int32)[codes], distinct


def encode_all(frame: pd.DataFrame) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """Each column's codes and its distinct values. The frame is emptied, to save memory."""
    with ThreadPoolExecutor(2) as pool:  # Arrow hashes without the GIL, and obligors take longest
        running = {role: pool.submit(encode, frame.pop(role)) for role in list(frame)}
        found = {role: result.result() for role, result in running.items()}
    return {role: f[0] for role, f in found.items()}, {role: f[1] for role, f in found.items()}
