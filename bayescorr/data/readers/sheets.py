"""A grid of cells from any source, before anything is known of what it holds."""

import datetime as dt
import unicodedata
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import pandas as pd

from bayescorr.errors import DataError

MAX_BYTES = 100 * 2**20
MAX_ROWS = 1_000_000

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
_FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}
_PLAIN = _INVISIBLE | _FULL_WIDTH


class Formatted(float):
    """A number that a workbook shows as a percentage, and so holds as a fraction."""


Cell: TypeAlias = str | float | dt.date | pd.Period | None


@dataclass(frozen=True)
class Row:
    place: str
    """Such as ``row 14``."""
    cells: list[Cell]

    @property
    def filled(self) -> list[Cell]:
        return [cell for cell in self.cells if cell is not None]


@dataclass(frozen=True)
class Sheet:
    name: str
    rows: list[Row]
    delimiter: str = ""
    header_rows: int | None = None
    """Where the source says so, as a DataFrame does."""


def clean(value: Any) -> Cell:
    """Text trimmed and normalised, numbers as floats, and None for an empty cell."""
    if isinstance(value, str):
        if not value.isascii() or "\x1a" in value:
            value = unicodedata.normalize("NFC", value).translate(_PLAIN)
        return " ".join(value.split()) or None
    if value is None or (pd.api.types.is_scalar(value) and pd.isna(value)):
        return None
    if isinstance(value, Formatted | dt.date | pd.Period):
        return value
    if isinstance(value, Real) and not isinstance(value, bool):
        return float(value)
    return str(value)


def as_text(cell: Cell) -> str:
    """A cell as a label: a whole number has no decimals."""
    return "" if cell is None else f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def check_rows(count: int, source: str) -> None:
    if count > MAX_ROWS:
        raise DataError(
            f"{source} has more than {MAX_ROWS:,} rows, the limit for a panel. For the ratings of "
            "individual obligors, use bayescorr.cohorts."
        )


def frame_sheet(frame: pd.DataFrame, name: str = "") -> Sheet:
    """A DataFrame's header levels and rows. An index counts as data unless it numbers the rows."""
    check_rows(len(frame), "The DataFrame")
    index, levels = frame.index, frame.columns.nlevels
    numbered = index.nlevels == 1 and index.name is None and pd.api.types.is_integer_dtype(index)
    years = numbered and len(index) > 0 and index.min() >= 1800 and index.max() < 2300
    keys = [] if numbered and not years else list(range(index.nlevels))
    keys = [
        key for key in keys if index.names[key] is None or index.names[key] not in frame.columns
    ]
    rows = []
    for level in range(levels):
        corner = [index.names[key] if level == levels - 1 else None for key in keys]
        rows.append(
            Row("the header", [*map(clean, [*corner, *frame.columns.get_level_values(level)])])
        )
    columns = [index.get_level_values(key) for key in keys]
    columns += [frame.iloc[:, i] for i in range(frame.shape[1])]
    places = index if numbered else range(len(frame))
    for place, *cells in zip(places, *columns, strict=True):
        rows.append(Row(f"row {place}", [*map(clean, cells)]))
    return Sheet(name, rows, header_rows=levels)
