"""A file of figures by grade or segment: assigned PDs, exposures, LGDs, maturities, obligors."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayescorr.data.doubts import doubted
from bayescorr.data.readers.numbers import NumberReader, is_figure, own_unit
from bayescorr.data.readers.obligor_columns import identifiers
from bayescorr.data.readers.options import Options
from bayescorr.data.readers.sheets import MAX_BYTES, Cell, Row, Sheet, as_text
from bayescorr.data.readers.sources import existing_file, file_sheets
from bayescorr.data.readers.vocabulary import is_total, role_of, unit_in, without_horizon, words
from bayescorr.data.rows import Rows
from bayescorr.data.snapshots import keep_latest
from bayescorr.display import choose_from, listed
from bayescorr.errors import DataError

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
_SCALES = {"fraction": 1, "percent": 100, "bp": 10_000}


def _columns_of(header: list[Cell], name: str) -> list[int]:
    if name in ("segment", "grade"):
        return [i for i, cell in enumerate(header) if role_of(cell) == name]
    if name in ("obligor", "loan"):  # each stands in for the other
        named = identifiers(header)
        return [header.index(named.get(name, cell)) for cell in [*named.values()][:1]]
    names = ((i, without_horizon(words(cell))) for i, cell in enumerate(header))
    found = [i for i, text in names if re.fullmatch(_HEADERS[name], text)]
    return [i for i in found if name != "exposure" or not re.search("class|type", words(header[i]))]


def _find_header(sheets: list[Sheet], quantity: str, source: str) -> tuple[Sheet, int]:
    def is_header(row: Row) -> bool:
        return bool(_columns_of(row.cells, quantity)) and not any(map(is_figure, row.filled))

    found = []
    for sheet in sheets:
        headers = [i for i, row in enumerate(sheet.rows[:50]) if is_header(row)]
        # A title may name the quantity too, but stands alone in its row.
        found += [(sheet, max(headers, key=lambda i: len(sheet.rows[i].filled)))] if headers else []
    if len(found) > 1:
        names = listed(repr(sheet.name) for sheet, _ in found)
        raise DataError(f"{source} has a column {quantity!r} on the sheets {names}. Keep one.")
    if not found:
        raise DataError(f"{source} has no column headed {quantity!r}.")
    return found[0]


class _Table:
    """The rows under the header that has a quantity, with their labels as the panel spells them."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        quantity: str,
        axes: Mapping[str, Sequence[str]],
        also: Sequence[str] = (),
    ) -> None:
        file = existing_file(path, MAX_BYTES)
        self.source, self.has_units = file.name, False
        sheets = file_sheets(file.read_bytes(), file.name, None, [])
        sheet, at = _find_header(sheets, quantity, file.name)
        sheet.warn_of_hidden(file.name)
        self.header, self.delimiter = sheet.rows[at].cells, sheet.delimiter
        below = sheet.rows[at + 1].cells if at + 1 < len(sheet.rows) else []
        self._units = [] if any(map(is_figure, filter(None, below))) else below
        self._body = [
            row for row in sheet.rows[at + 1 :] if row.filled and row.cells != self.header
        ]
        self.rows = Rows({"place": (row.place for row in self._body)}, file.name)
        beyond = [
            any(map(is_figure, filter(None, r.cells[len(self.header) :]))) for r in self._body
        ]
        self.rows.refuse(np.array(beyond, bool), "there are more values than the header has names.")
        unused = set(range(len(self.header)))
        for name in dict.fromkeys(
            ["segment", "grade", "obligor", "loan", quantity, "exposure", *also]
        ):
            if (column := self._column(name)) is not None:
                cells = self._cells(column, self._body)
                self.rows[name] = cells if name in _HEADERS else map(as_text, cells)
                unused.discard(column)
        if axes and not self.rows.dims:
            raise DataError(f"{file.name} needs a column headed {' or '.join(map(repr, axes))}.")
        self._match_labels(axes)
        keep_latest(self.rows, {self.header[i]: self._cells(i, self._body) for i in sorted(unused)})
        self._drop_subtotals()

    @staticmethod
    def _cells(column: int, body: list[Row]) -> list[Cell]:
        return [row.cells[column] if column < len(row.cells) else None for row in body]

    def _column(self, name: str) -> int | None:
        found = _columns_of(self.header, name)
        if len(found) > 1:
            names = listed(repr(self.header[i]) for i in found)
            raise DataError(f"{self.source}: {names} could each be the {name}. Rename all but one.")
        return found[0] if found else None

    def _match_labels(self, axes: Mapping[str, Sequence[str]]) -> None:
        rows, dims = self.rows, [dim for dim in self.rows.dims if dim in axes]
        known = {
            dim: {x.casefold(): x for x in axes[dim]} | {x: x for x in axes[dim]} for dim in dims
        }
        labels = {text for spellings in known.values() for text in spellings}

        def is_aside(at: int, row: Row) -> bool:
            """A total, or a remark."""
            texts = [cell for cell in row.filled if as_text(cell).casefold() not in labels]
            is_remark = len(texts) == len(row.filled) and not any(map(is_figure, texts))
            has_labels = all(rows[dim][at].casefold() in labels for dim in dims)
            totals = [text for text in texts if is_total(text)]
            # Beside its labels, "Total return swap" is more likely a loan; its amount will tell.
            rows["doubtful"][at] = bool(totals)
            is_bare = any(len(set(words(text).split()) - _FILLERS) <= 1 for text in totals)
            return is_remark or is_bare or (bool(totals) and not has_labels)

        rows["doubtful"] = np.zeros(len(rows), bool)
        rows.drop(aside := np.array([is_aside(*each) for each in enumerate(self._body)], bool))
        self._body = [row for row, is_out in zip(self._body, aside, strict=True) if not is_out]
        if not len(rows):
            raise DataError(f"{self.source} has no rows of data.")
        for dim in dims:
            found = [known[dim].get(x) or known[dim].get(x.casefold()) for x in rows[dim]]
            if None in found:
                label = rows[dim][found.index(None)]
                cause = f"the fit has no {dim} {label!r}. {choose_from(label, axes[dim])}"
                rows.refuse(np.array([each is None for each in found]), cause)
            rows[dim] = found

    def _drop_subtotals(self) -> None:
        """Rows that speak of a total or name no loan, and whose exposure is that of the others."""
        rows = self.rows
        doubtful = rows["doubtful"] | (rows["loan"] == "" if "loan" in rows else False)
        if "exposure" not in rows or not doubtful.any():
            return
        amounts, is_sum = self.numbers("exposure"), np.zeros(len(rows), bool)
        for dims in (rows.dims, rows.dims[:1], []):
            others = rows.totals(np.where(doubtful, 0, amounts), dims)
            is_sum |= doubtful & (amounts > 0) & np.isclose(amounts, others, rtol=1e-4)
        rows.set_aside(is_sum, "Set aside, as the sum of other rows")
        if is_sum.any():
            rows.notes[-1] = doubted(rows.notes[-1], self.source)

    def numbers(self, name: str) -> np.ndarray:
        rows, cells = self.rows, [c for n in _HEADERS if n in self.rows for c in self.rows[n]]
        reader = NumberReader(cells, self.delimiter, Options())
        if reader.decimal is None and not reader.mixed:
            reader.decimal = {",": ".", ";": ","}.get(self.delimiter)
        values = reader.column(rows, name, whole=name == "obligors")
        rows.refuse(np.isnan(values), f"the {name} is blank.")
        rows.refuse(values < 0, f"the {name} is negative.")
        if name not in _RATES:
            return values
        column = self._column(name) or 0
        captions = [self.header[column], *self._units[column : column + 1]]
        stated = unit_in(" ".join(map(as_text, captions)))
        units = [own_unit(cell) or stated for cell in rows[name]]
        bare = np.array([unit is None for unit in units]) & (values > 0)
        if any(units):
            rows.refuse(bare, f"this {name} has no unit while others do.")
        rows.refuse(bare & (values > 1), f"the {name} is above 1. Head the column '{name} (%)'.")
        self.has_units = any(units)
        return values / [_SCALES[unit or "fraction"] for unit in units]


def _require_labels(rows: Rows, axes: Mapping[str, Sequence[str]], quantity: str) -> None:
    if lacking := [dim for dim in axes if dim not in rows and len(axes[dim]) > 1]:
        raise DataError(f"{rows.source} needs a column {lacking[0]!r}, to place each {quantity}.")


@dataclass(frozen=True, eq=False)
class Exposures:
    """A portfolio row by row."""

    bucket: np.ndarray
    """Each row's, counted along the grades of one segment after another."""
    amount: np.ndarray
    lgd: np.ndarray | None = None
    obligors: np.ndarray | None = None
    """How many share each row, where the source says."""
    obligor: np.ndarray | None = None
    """Where the source names them: the same number for all the rows of one obligor and bucket."""
    are_subtotals: bool = False
    """Whether no two rows have the same segment and grade."""
    notes: Sequence[str] = ()
    """On the rows that were left out, and the column that names the obligors."""


def read_exposures(
    path: str | os.PathLike[str], axes: Mapping[str, Sequence[str]], with_lgd: bool
) -> Exposures:
    table = _Table(path, "exposure", axes, ["obligors", *["lgd"] * with_lgd])
    rows = table.rows
    _require_labels(rows, axes, "exposure")
    bucket = np.zeros(len(rows), int)
    for dim, labels in axes.items():
        places = {label: i for i, label in enumerate(labels)}
        bucket = bucket * len(labels) + ([places[x] for x in rows[dim]] if dim in rows else 0)
    obligor = None
    if "obligor" in rows:
        own = rows.first_alike(["obligor", *(dim for dim in rows.dims if dim in axes)])
        obligor = np.where(rows["obligor"] == "", np.arange(len(rows)), own)
        column = table.header[_columns_of(table.header, "obligor")[0]]
        rows.notes.append(f"Obligors are told apart by {column!r}.")
    lgd, obligors = (table.numbers(name) if name in rows else None for name in ("lgd", "obligors"))
    are_distinct = len(set(rows.first_alike(rows.dims))) == len(rows)
    return Exposures(
        bucket, table.numbers("exposure"), lgd, obligors, obligor, are_distinct, rows.notes
    )


def read_figures(
    path: str | os.PathLike[str],
    quantity: str,
    axes: Mapping[str, Sequence[str]],
    ceiling: np.ndarray | None = None,
) -> Any:
    """One column by label, as a model's arguments take it.

    Rows may share a label, as loans do. Then obligors are summed, PDs must agree,
    and the other figures are averaged by exposure. Rates without a unit that mostly lie above
    their ``ceiling``, over ``axes``, are refused, since they may be in percent.
    """
    table = _Table(path, quantity, axes)
    rows, values = table.rows, table.numbers(quantity)
    dims = [dim for dim in rows.dims if dim in axes]
    first = rows.first_alike(dims)
    if quantity == "obligors":
        _require_labels(rows, axes, quantity)
        values = rows.totals(values, dims)
    elif quantity != "pd" and "exposure" in rows and (values != values[first]).any():
        weights = table.numbers("exposure") + 1e-300
        values = rows.totals(values * weights, dims) / rows.totals(weights, dims)
    rows.refuse(
        values != values[first],
        lambda row: (
            f"the {quantity} differs from that of {rows['place'][first[row]]}. Give one "
            f"for each {' and '.join(dims) or 'file'}."
        ),
    )
    if ceiling is not None and not table.has_units:
        highest = ceiling.max(axis=tuple(i for i, dim in enumerate(axes) if dim not in dims))
        places = tuple([list(axes[dim]).index(label) for label in rows[dim]] for dim in dims)
        if (above := values > highest[places]).mean() > 0.5:
            rows.refuse(
                above,
                f"the {quantity} is so far above the history that it may be in percent. Head the "
                f"column '{quantity} (%)' or '{quantity} (fraction)'.",
            )
    if not dims:
        return float(values[0])
    figures: dict[str, Any] = {}
    for row in np.unique(first):
        inner = figures if len(dims) == 1 else figures.setdefault(rows[dims[0]][row], {})
        inner[rows[dims[-1]][row]] = float(values[row])
    return {dims[0]: figures}
