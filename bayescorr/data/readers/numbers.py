"""Numbers as people write them, and the unit of a rate."""

import math
import re
from collections.abc import Iterable

import pandas as pd

from bayescorr.data.grades import agency_rank
from bayescorr.data.readers.options import Options
from bayescorr.data.readers.sheets import Cell, Formatted
from bayescorr.data.tidy import Rows

_BLANKS = {"na", "n/a", "n.a.", "n.a", "nan", "null", "none", "#n/a", "#div/0!", ".", "..", "<na>"}
_DASHES = {"-", "--", "\u2013", "\u2014"}
_NUMBER = re.compile(
    r"(?P<open>\()?(?P<sign>[-+\u2212])? ?(?P<digits>[.,]?\d(?:[\d.,'\u2019 ]*\d)?[.,]?)"
    r"(?P<exponent>e[-+]?\d+)? ?(?P<unit>%|bps?)?(?(open)\))[*\u2020]*",
    re.IGNORECASE | re.ASCII,
)
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_SCALES = {"fraction": 1, "percent": 100, "bp": 10_000}
_HIGHEST_MEANS = (0.02, 0.02, 0.02, 0.03, 0.1, 0.25)
"""Above these, the mean default rate of AAA to B is not credible as a fraction."""


def is_blank(cell: Cell) -> bool:
    return cell is None or (isinstance(cell, str) and cell.casefold() in _BLANKS)


def is_figure(cell: Cell) -> bool:
    """Whether a cell is a number, or stands where one would."""
    if not isinstance(cell, str):
        return isinstance(cell, float)
    return bool(_NUMBER.fullmatch(cell)) or cell in _DASHES or is_blank(cell)


def _mark_shown_by(digits: str) -> str | None:
    marks = re.findall(r"[.,]", digits)
    if not marks or _EITHER_WAY.fullmatch(digits):
        return None
    repeated = len(marks) > 1 and len(set(marks)) == 1
    return {".": ",", ",": "."}[marks[0]] if repeated else marks[-1]


def _value(cell: str, decimal: str) -> float | None:
    match = _NUMBER.fullmatch(cell)
    if not match:
        return None
    whole, _, decimals = match["digits"].partition(decimal)
    grouped = r"\d*|[1-9]\d{0,2}(?:\D\d{2})*(?:\D\d{3})+"
    if not re.fullmatch(grouped, whole) or not re.fullmatch(r"\d*", decimals):
        return None
    value = float(f"{re.sub(r'[^0-9]', '', whole) or 0}.{decimals or 0}{match['exponent'] or ''}")
    negative = match["open"] or match["sign"] in ("-", "\u2212")
    return (-value if negative else value) if math.isfinite(value) else None


class NumberReader:
    """Reads a table's numbers under one decimal mark: the one given, or that the table shows."""

    def __init__(self, cells: Iterable[Cell], delimiter: str, options: Options) -> None:
        matches = [_NUMBER.fullmatch(cell) for cell in set(cells) if isinstance(cell, str)]
        shown = {_mark_shown_by(match["digits"]) for match in matches if match} - {None}
        self.mixed = len(shown) > 1 and not options.decimal
        self.decimal = options.decimal or (shown.pop() if len(shown) == 1 else None)
        self.delimiter, self.options = delimiter, options

    def _mark_for(self, cell: str, whole: bool) -> str | None:
        match = _NUMBER.fullmatch(cell)
        doubt = match and _EITHER_WAY.fullmatch(match["digits"])
        if self.decimal or not match or not doubt:
            return self.decimal or (match and _mark_shown_by(match["digits"])) or "."
        if self.mixed:
            return None
        if (match["unit"] or "") == "%":
            return doubt[1]
        # The delimiter tells the file's locale, which settles a count but not a foreign mark.
        if doubt[1] == ".":
            return (
                "."
                if not whole or self.delimiter == ","
                else ","
                if self.delimiter == ";"
                else None
            )
        return "." if whole and self.delimiter == "," else None

    def column(self, rows: Rows, name: str, whole: bool) -> pd.Series:
        """The floats of one column of raw cells, with NaN for a blank."""
        cells, blank = rows.frame[name], self.options.blank
        texts = {cell for cell in cells if isinstance(cell, str) and not is_blank(cell)}
        rows.refuse(
            cells.isin(texts & _DASHES) & (blank is None),
            lambda row: (
                f"{row[name]!r} may mean zero or unknown. Pass blank='zero' or blank='missing'."
            ),
        )
        marks = {text: self._mark_for(text, whole) for text in texts - _DASHES}
        rows.refuse(
            cells.isin([text for text, mark in marks.items() if mark is None]),
            lambda row: (
                f"{row[name]!r} may have a decimal mark or a thousands separator. Pass "
                "decimal='.' or decimal=',' to say which mark starts the decimals."
            ),
        )
        values = {text: _value(text, mark or ".") for text, mark in marks.items()}

        def number(cell: Cell) -> float | None:
            if is_blank(cell) or cell in _DASHES:
                return 0.0 if blank == "zero" else math.nan
            if isinstance(cell, float):
                return float(cell) if math.isfinite(cell) else None
            return values.get(str(cell))

        numbers = [number(cell) for cell in cells]
        rows.refuse(
            pd.Series([value is None for value in numbers], cells.index),
            lambda row: f"{name} is {str(row[name])!r}, which is not a number.",
        )
        if whole:
            rows.refuse(cells.map(own_unit).notna(), lambda row: f"{name} is a rate, not a count.")
        return pd.Series(numbers, cells.index, dtype=float)


def own_unit(cell: Cell) -> str | None:
    """The unit that a cell carries itself."""
    if isinstance(cell, Formatted):
        return "fraction"
    match = _NUMBER.fullmatch(cell) if isinstance(cell, str) else None
    return None if not match or not match["unit"] else "percent" if match["unit"] == "%" else "bp"


def _too_high_for_fractions(rows: Rows, values: pd.Series, trusted: bool) -> bool:
    frame = rows.frame.loc[values.index]
    keys = [frame[key] for key in ("segment", "grade") if key in frame] or [[0] * len(frame)]
    if "grade" in frame:
        means = values.groupby(frame["grade"]).mean()
        ranks = {grade: agency_rank(str(grade)) for grade in means.index}
        # A, B and C alone are as likely to be an in-house scale.
        if all(ranks.values()) and any(len(str(grade)) > 1 for grade in ranks):
            limits = {
                g: _HIGHEST_MEANS[r[0]]
                for g, r in ranks.items()
                if r and r[0] < len(_HIGHEST_MEANS)
            }
            return any(means[grade] > limit for grade, limit in limits.items())
    return not trusted and bool(values.groupby(keys).mean().min() > 0.1)


def _infer_unit(rows: Rows, values: pd.Series, trusted: bool) -> str:
    """The unit of rates that state none, where their size leaves no doubt."""
    positive, above_one = (values > 0).sum(), values > 1
    largest = pd.Series(rows.frame.index == values.idxmax(), rows.frame.index)

    def refuse(doubt: str) -> None:
        remedy = "Pass unit='percent', unit='fraction' or unit='bp'."
        rows.refuse(
            largest,
            f"the largest rate is {values.max():g}, with no unit. {doubt} {remedy}",
        )

    if not above_one.any():
        if _too_high_for_fractions(rows, values, trusted):
            refuse("Every rate is at most 1, but as fractions they would be implausibly high.")
        return "fraction"
    if values.max() > 100:
        refuse("That is too high for percent: these may be basis points, or counts.")
    if (values.dropna() % 1 == 0).all():
        refuse("All are whole numbers: they may be counts of defaults, which need obligors too.")
    few = above_one.sum() < max(2, 0.05 * positive)
    if few and not _too_high_for_fractions(rows, values[~above_one], False):
        refuse("Nearly all the others would do as fractions, so it may be a slip.")
    return "percent"


def as_fractions(rows: Rows, values: pd.Series, options: Options, trusted: bool) -> pd.Series:
    """Rates as fractions. ``rows`` holds their raw cells, and in ``unit`` what the headers say."""
    own = rows.frame["default_rate"].map(own_unit).astype(object)
    stated = rows.frame["unit"] if options.unit is None else pd.Series(options.unit, own.index)
    units = own.where(own.notna(), stated)
    bare = units.isna() & values.notna() & (values != 0)
    if bare.any() and own.notna().any():
        rows.refuse(bare, "this rate has no unit while others do. Pass unit= for such cells.")
    if bare.any():
        units = units.where(units.notna(), _infer_unit(rows, values[units.isna()], trusted))
    said = {"fraction": "fractions", "percent": "percent", "bp": "basis points"}
    used = " and ".join(said[unit] for unit in units.dropna().unique()) or "fractions"
    rows.notes.append(f"Rates were read as {used}{', judging by their size' * bool(bare.any())}.")
    return values / units.map(_SCALES).astype(float).fillna(1.0)
