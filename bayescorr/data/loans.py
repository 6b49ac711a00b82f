"""The rows of a portfolio's table that count: no remarks, totals or earlier snapshots."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayescorr.data.doubts import Doubt, Unsettled
from bayescorr.data.long_tables import LongTable, encode, load_table, numbers_in
from bayescorr.data.readers.numbers import SCALES, decimal_mark, is_figure, rough_value
from bayescorr.data.readers.obligor_columns import identifiers
from bayescorr.data.readers.options import Options
from bayescorr.data.readers.sheets import Cell, as_text, clean
from bayescorr.data.readers.vocabulary import is_total, role_of, unit_in, without_horizon, words
from bayescorr.data.snapshots import Coded, is_named_as_a_date, latest_snapshot
from bayescorr.data.source import Source
from bayescorr.display import choose_from, counted, listed
from bayescorr.errors import DataError

Axes: TypeAlias = Mapping[str, Sequence[str]]
"""The fit's segments and grades."""

_HEADERS = {
    "pd": r"((assigned|calibrated|regulatory|master scale|final|grade) )?pds?|assigned"
    r"|probability of default|default probability",
    "exposure": r"(total )?(exposures?( at default)?|ead|balance|outstanding)( \w+){0,2}",
    "lgd": r"(average |mean |expected )?(lgd|loss given default)",
    "maturity": r"(effective |average |residual )?maturity( in)?( years?| yrs?)?|m",
    "sales": r"(annual )?(sales|turnover)",
    "obligors": r"(number of |no of |n )?(obligors|borrowers|loans|accounts|counterparties)|n",
}
_RATES = ("pd", "lgd")
_FILLERS = {"grand", "sub", "weighted", "simple"}
_MAY_BE_A_TOTAL = r"(?i)total|sum|all\b|gesamt|av[eg]|mean|median|min|max|dev|\+"
"""A quick first test, since a column of names may have a million."""


def columns_of(header: Sequence[Any], name: str) -> list[int]:
    cells = [*map(clean, header)]
    if name in ("segment", "grade"):
        return [i for i, cell in enumerate(cells) if role_of(cell) == name]
    if name in ("obligor", "loan"):  # each stands in for the other
        named = identifiers(cells)
        return [cells.index(named.get(name, cell)) for cell in [*named.values()][:1]]
    if name == "pd" and {"pd", "best_estimate"} <= set(cells):  # a master scale of our own
        return [cells.index("pd")]
    names = ((i, without_horizon(words(cell))) for i, cell in enumerate(cells))
    found = [i for i, text in names if re.fullmatch(_HEADERS[name], text)]
    return [i for i in found if name != "exposure" or not re.search("class|type", words(cells[i]))]


def _header_row(rows: Sequence[Sequence[Any]], quantity: str) -> int | None:
    """A title may name the quantity too, but stands alone in its row."""
    filled = [[cell for cell in map(clean, row) if cell is not None] for row in rows[:50]]
    headers = [
        i
        for i, row in enumerate(filled)
        if columns_of(row, quantity) and not any(map(is_figure, row))
    ]
    return max(headers, key=lambda i: len(filled[i]), default=None)


def _with_named_index(frame: pd.DataFrame, axes: Axes) -> pd.DataFrame:
    """An index of the fit's labels needs no name."""
    names = list(frame.index.names)
    for level in (level for level, name in enumerate(names) if name is None):
        labels = {as_text(clean(label)) for label in frame.index.unique(level)[:1000]}
        if not isinstance(frame.index, pd.RangeIndex):
            names[level] = next(
                (d for d in axes if d not in frame and labels <= set(axes[d])), None
            )
    return frame.rename_axis(names)


class Loans:
    """The table under the header that has a quantity. A row may be a loan, or a bucket's total."""

    def __init__(self, given: Any, quantity: str, axes: Axes, also: Sequence[str] = ()) -> None:
        self.quantity, self.axes, self._also = quantity, axes, also
        self._units: dict[str, Cell] = {}
        self.has_units = False
        self.offers: list[str] = []
        """Every quantity that has a column, whether or not it is read."""
        self.table = self._load(
            _with_named_index(given, axes) if isinstance(given, pd.DataFrame) else given
        )
        self.source, frame = self.table.source, self.table.frame
        self.notes: list[str] = self.table.sheet.notes if self.table.sheet else []
        self.figures = {role: frame.pop(role) for role in list(frame) if role in _HEADERS}
        self.texts = {role: Coded(*encode(frame.pop(role))) for role in list(frame)}
        if not len(self):
            raise DataError(f"{self.source} has no rows of data.")
        self.labels: dict[str, np.ndarray] = {}
        """Each row's place along the axes that the table has."""
        self._speaks_of_total: np.ndarray = np.zeros(len(self), bool)
        if axes and not self.texts.keys() & {"segment", "grade"}:
            raise DataError(f"{self.source} needs a column headed {' or '.join(map(repr, axes))}.")
        self._match_labels()
        others = {
            clean(self.table.names[r]): c for r, c in self.texts.items() if r.startswith("other")
        }
        if found := latest_snapshot(others, self.codes("loan"), self.source):
            self._keep(found[0])
            self.notes.append(found[1])
        self._drop_subtotals()

    def __len__(self) -> int:
        return len(self.figures[self.quantity])

    def _find(self, rows: list[list[Any]], source: str) -> tuple[int, dict[str, Any]]:
        if (at := _header_row(rows, self.quantity)) is None:
            raise DataError(f"{source} has no column headed {self.quantity!r}.")
        header, body, found = rows[at], rows[at + 1 : at + 50], dict[str, int]()
        self.offers = [name for name in _HEADERS if columns_of(header, name)]
        for role in ("segment", "grade", "obligor", "loan", self.quantity, "exposure", *self._also):
            if len(columns := columns_of(header, role)) > 1:
                names = listed(repr(header[i]) for i in columns)
                raise DataError(f"{source}: {names} could each be the {role}. Rename all but one.")
            found |= dict.fromkeys([role][: len(columns)], *columns)
        if body and np.isnan([rough_value(clean(cell)) for cell in body[0]]).all():
            self._units = {role: clean(body[0][i]) for role, i in found.items() if i < len(body[0])}
        for i, name in enumerate(header):  # any other column may hold a date, or the word "total"
            cells = [clean(row[i]) for row in body if i < len(row)]
            is_numeric = any(cells) and not any(
                np.isnan(rough_value(c)) for c in filter(None, cells)
            )
            if i not in found.values() and header.count(name) == 1:
                found |= (
                    {f"other {i}": i} if is_named_as_a_date(clean(name)) or not is_numeric else {}
                )
        return at, {role: header[i] for role, i in found.items()}

    def _load(self, given: Any) -> LongTable:
        source = Source(given)
        if isinstance(given, pd.DataFrame):
            return load_table(given, self._find, None)
        if source.is_large and source.head:
            with suppress(*[DataError] * source.fits_in_sheets):  # sheets allow uneven rows
                return load_table(source.whole, self._find, None)
        cells = ((sheet, [row.cells for row in sheet.rows[:50]]) for sheet in source.sheets)
        sheets = [sheet for sheet, rows in cells if _header_row(rows, self.quantity) is not None]
        if len(sheets) > 1:
            names = listed(repr(sheet.name) for sheet in sheets)
            raise DataError(
                f"{source.name} has a column {self.quantity!r} on the sheets {names}. Keep one."
            )
        return load_table((sheets or source.sheets)[0], self._find, None, source.name)

    def codes(self, role: str) -> np.ndarray | None:
        return self.texts[role].codes if role in self.texts else None

    def text(self, role: str, row: int) -> str:
        codes, values = self.texts[role]
        return "" if codes[row] < 0 else as_text(values[codes[row]])

    def _keep(self, kept: np.ndarray) -> None:
        if not kept.any():
            raise DataError(f"{self.source} has no rows of data.")
        if not kept.all():
            rows = np.flatnonzero(kept)
            self.table = replace(
                self.table, kept=rows if self.table.kept is None else self.table.kept[rows]
            )
            self.figures = {role: column.iloc[rows] for role, column in self.figures.items()}
            self.texts = {role: Coded(c.codes[rows], c.values) for role, c in self.texts.items()}
            self.labels = {dim: places[rows] for dim, places in self.labels.items()}
            self._speaks_of_total = self._speaks_of_total[rows]

    def describe(self, row: int) -> str:
        labels = filter(
            None, (self.text(dim, row) for dim in ("segment", "grade") if dim in self.texts)
        )
        return self.table.row(row) + f" ({', '.join(labels)})".removesuffix(" ()")

    def refuse(self, wrong: np.ndarray, cause: str | Callable[[int], str]) -> None:
        """Raise for the first of the ``wrong`` rows, if there is one."""
        if wrong.any():
            row, more = int(wrong.argmax()), int(wrong.sum()) - 1
            others = f" The same goes for {counted(more, 'more row')}." if more else ""
            reason = cause if isinstance(cause, str) else cause(row)
            raise DataError(f"{self.source}, {self.describe(row)}: {reason}{others}")

    def _totals(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows in which some text speaks of a total; and those in which it says no more."""
        known = {label.casefold() for labels in self.axes.values() for label in labels}
        speaks, is_bare = np.zeros((2, len(self)), bool)
        for codes, values in self.texts.values():
            if pd.api.types.is_numeric_dtype(values):
                continue
            texts = pd.Series(values).astype(str)
            for code in np.flatnonzero(texts.str.contains(_MAY_BE_A_TOTAL)):
                if is_total(text := texts.iloc[code]) and text.casefold() not in known:
                    speaks |= codes == code
                    is_bare |= (codes == code) & (len(set(words(text).split()) - _FILLERS) <= 1)
        return speaks, is_bare

    def _match_labels(self) -> None:
        for dim in self.axes.keys() & self.texts.keys():
            known = {x.casefold(): i for i, x in enumerate(self.axes[dim])}
            known |= {x: i for i, x in enumerate(self.axes[dim])}
            texts = map(as_text, self.texts[dim].values)
            each = [known.get(text, known.get(text.casefold(), -1)) for text in texts]
            self.labels[dim] = np.array([*each, -1])[self.texts[dim].codes]
        self.labels = {dim: self.labels[dim] for dim in self.axes if dim in self.labels}
        found = np.array([places >= 0 for places in self.labels.values()]).reshape(-1, len(self))
        is_remark = ~found.any(axis=0)
        for column in self.figures.values():
            cells = map(clean, column[is_remark]) if column.dtype == object else None
            is_remark[is_remark] = (
                [np.isnan(rough_value(cell)) for cell in cells]
                if cells
                else (column[is_remark].isna() | (column[is_remark].astype(str) == "")).to_numpy(
                    bool
                )
            )
        # Beside its labels, "Total return swap" is more likely a loan; its amount will tell.
        self._speaks_of_total, is_bare = self._totals()
        self._keep(~(is_remark | is_bare | (self._speaks_of_total & ~found.all(axis=0))))
        for dim, places in self.labels.items():
            label = self.text(dim, int(places.argmin()))
            self.refuse(
                places < 0, f"the fit has no {dim} {label!r}. {choose_from(label, self.axes[dim])}"
            )

    def groups(self, *roles: str) -> np.ndarray:
        """A number from 0 for each row, which is the same where rows agree in these columns."""
        group = np.zeros(len(self), np.int64)
        for role in (role for role in roles if role in self.texts):
            codes = self.labels.get(role, self.texts[role].codes)
            group = pd.factorize(group * (int(codes.max()) + 2) + codes + 1)[0]
        return group

    def _drop_subtotals(self) -> None:
        """Rows that speak of a total or name no loan, and whose exposure is that of the others."""
        loans = self.codes("loan")
        doubtful = self._speaks_of_total | (False if loans is None else loans < 0)
        if "exposure" not in self.figures or not doubtful.any():
            return
        amounts, is_sum = self.numbers("exposure"), np.zeros(len(self), bool)
        dims = [dim for dim in ("segment", "grade") if dim in self.texts]
        for group in (self.groups(*dims), self.groups(*dims[:1]), self.groups()):
            others = np.bincount(group, np.where(doubtful, 0, amounts))[group]
            is_sum |= doubtful & (amounts > 0) & np.isclose(amounts, others, rtol=1e-4)
        if is_sum.any():
            rows = listed(map(self.describe, np.flatnonzero(is_sum).tolist()), 4)
            self.notes.append(Doubt(f"Set aside, as the sum of other rows: {rows}."))
            self._keep(~is_sum)

    def numbers(self, name: str) -> np.ndarray:
        shown = decimal_mark(
            clean(c) for column in self.figures.values() for c in column.iloc[:5000]
        )
        try:
            values, units = numbers_in(
                self.table, name, self.figures[name], Options(decimal=shown), name == "obligors"
            )
        except Unsettled as doubt:  # no argument reaches this table
            raise DataError(f"{doubt} Write it as a plain number.") from None
        self.refuse(~np.isfinite(values), f"the {name} is blank.")
        self.refuse(values < 0, f"the {name} is negative.")
        if name not in _RATES:
            return values
        stated = unit_in(f"{self.table.names[name]} {as_text(self._units.get(name))}")
        scales = np.full(len(self), SCALES.get(stated or "", 0))
        for unit, scale in SCALES.items() if units is not None else ():
            scales[units == unit] = scale
        bare, self.has_units = (scales == 0) & (values > 0), bool(scales.any())
        self.refuse(bare & self.has_units, f"this {name} has no unit while others do.")
        self.refuse(bare & (values > 1), f"the {name} is above 1. Head the column '{name} (%)'.")
        return values / np.maximum(scales, 1)
