"""From raw cells to labels and numbers, setting totals aside."""

import re
import warnings
from collections import Counter
from typing import Any

import numpy as np

from bayescorr.data.grades import agency_rank
from bayescorr.data.periods import Label, parse_period
from bayescorr.data.readers.columns import Records
from bayescorr.data.readers.dates import is_date, periods_of, read_dates
from bayescorr.data.readers.numbers import NumberReader, is_figure
from bayescorr.data.readers.options import Options
from bayescorr.data.readers.shares import count_moves
from bayescorr.data.readers.sheets import Cell, as_text
from bayescorr.data.readers.units import as_fractions
from bayescorr.data.readers.vocabulary import is_group_of_grades, is_total, words
from bayescorr.data.rows import DIMS, MEASURES, Rows
from bayescorr.data.tidy import Covariates
from bayescorr.display import listed
from bayescorr.errors import DataError, DataWarning

_SPAN = re.compile(r"(19|20)\d\d ?(-|\u2013|to) ?(19|20)\d\d")


def _drop(rows: Rows, dim: str, labels: list[Any], reason: str) -> None:
    if labels:
        rows.notes.append(f"Set aside {reason}: {listed(map(repr, labels))}.")
        rows.drop(rows.among(dim, labels))


def _set_totals_aside(rows: Rows, options: Options) -> None:
    ignored = {label.casefold() for label in options.ignore}
    for dim in rows.dims:
        labels = rows.distinct(dim)
        _drop(rows, dim, [x for x in labels if as_text(x).casefold() in ignored], "as asked")
        totals = [
            x for x in labels if is_total(x) or (dim == "period" and _SPAN.fullmatch(as_text(x)))
        ]
        if dim != "period" and any(agency_rank(label) for label in labels):
            totals += [label for label in labels if is_group_of_grades(label)]
        if len(totals) < len(labels):
            _drop(rows, dim, totals, "as totals or averages")


def _set_sums_aside(rows: Rows) -> None:
    """A label whose counts are the sum of all the others' is a total by another name."""
    if "defaults" not in rows or len(rows.distinct("period")) < 3:
        return
    for dim in (dim for dim in rows.dims[1:] if len(rows.distinct(dim)) > 2):
        others = [other for other in rows.dims if other != dim]
        is_sum = rows.totals(rows["defaults"], [dim]) >= 20
        for name in ("obligors", "defaults"):
            is_sum &= 2 * rows[name] == rows.totals(rows[name], others)
        if found := sorted(set(rows[dim]) - set(rows[dim][~is_sum])):
            _drop(rows, dim, found, "as the sum of the others in every period")
            warnings.warn(f"{rows.source}. {rows.notes[-1]}", DataWarning, stacklevel=2)


def _require_labels(rows: Rows, measures: list[str]) -> None:
    for dim in rows.dims:
        if (unlabelled := rows.among(dim, [None, ""])).any():
            empty = np.logical_and.reduce([rows.among(name, [None]) for name in measures])
            rows.refuse(unlabelled & ~empty, f"the {dim} is blank.")
            rows.drop(unlabelled)
    if not len(rows):
        raise DataError(f"{rows.source} has no rows of data.")


def _unify_spelling(rows: Rows) -> None:
    """``bb`` and ``BB`` are one grade, under its commonest spelling."""
    for group in (["segment"], ["grade", "to_grade"]):
        dims, usual = [dim for dim in group if dim in rows], dict[str, str]()
        spellings = Counter(label for dim in dims for label in rows[dim]).most_common()
        renamed = {label: usual.setdefault(label.casefold(), label) for label, _ in spellings}
        if changed := [f"{old!r} as {new!r}" for old, new in renamed.items() if old != new]:
            rows.notes.append(f"Labels that differ only in case were merged: {listed(changed)}.")
            for dim in dims:
                rows[dim] = map(renamed.get, rows[dim])


def _joined(year: Cell, part: Cell, joint: str) -> Cell:
    """One period from a year and its quarter or month."""
    if is_total(part):
        return part
    if not isinstance(parse_period(year), int):
        return year
    if isinstance(parse_period(part), str) or (is_date(part) and not isinstance(part, float)):
        return part
    text = as_text(part).lstrip("Qq")
    return f"{parse_period(year)}{joint}{text}" if text.isdigit() else f"{text} {as_text(year)}"


def _join_year_and_part(rows: Rows) -> None:
    for name, joint in (("quarter", "Q"), ("month", "-")):
        if name in rows:
            pairs = zip(rows["period"], rows.columns.pop(name), strict=True)
            rows["period"] = (_joined(year, part, joint) for year, part in pairs)


def read_periods(rows: Rows, options: Options) -> None:
    cells = rows.distinct("period")
    plain = {cell: cell.rstrip("*\u2020") if isinstance(cell, str) else cell for cell in cells}
    labels: dict[Any, Any] = {cell: parse_period(plain[cell]) for cell in cells}
    dated = {cell for cell in cells if is_date(plain[cell])}
    rows.refuse(
        rows.among("period", (c for c in cells if labels[c] is None and c not in dated)),
        lambda row: (
            f"{as_text(rows['period'][row])!r} is not a period. Write a year, 2008Q3, 2008-09 or a "
            "date."
        ),
    )
    numbers = [label for label in labels.values() if isinstance(label, int)]
    if numbers and {0, 99} <= set(numbers) and len(numbers) < 90:
        raise DataError(
            f"{rows.source}: the years have two digits, across a century. Write them in full."
        )
    if len(dated) == len(cells):
        dates = read_dates(plain.values(), options.dayfirst, rows.source, one_a_month=True)
        found, note = periods_of(dates)
        labels = {cell: found[plain[cell]] for cell in cells}
        rows.notes.append(note)
    else:
        mixed = [cell for cell in dated if not isinstance(labels[cell], int)]
        rows.refuse(rows.among("period", mixed), "a date among periods that are not dates.")
    rows["period"] = map(labels.get, rows["period"])


def _by_period(rows: Rows, values: np.ndarray) -> dict[Label, float]:
    """Each period's one value; empty if some period has several."""
    given = ~np.isnan(values)
    pairs = set(zip(rows["period"][given], values[given].tolist(), strict=True))
    series = dict(pairs)
    return series if len(series) == len(pairs) else {}


def _covariates(rows: Rows, records: Records, reader: NumberReader, options: Options) -> Covariates:
    """The other columns that hold one number a period."""
    series, unused = {}, []
    asked_for = {words(name) for name in options.covariates}
    for name, every in records.extras.items():
        cells, wanted = np.fromiter(every, object)[rows["record"]], words(name) in asked_for
        found = {}
        if name not in (*DIMS, *MEASURES, "place") and (wanted or all(map(is_figure, set(cells)))):
            try:
                column = Rows(rows.columns | {name: cells}, rows.source)
                found = _by_period(rows, reader.column(column, name, whole=False))
            except DataError:
                if wanted:
                    raise
        if found:
            series[name] = found
        elif wanted:
            raise DataError(f"{rows.source}: covariate {name!r} must have one value a period.")
        else:
            unused.append(repr(name))
    rows.notes += [f"Kept as covariates: {listed(series)}."] * bool(series)
    rows.notes += [f"Not used: {listed(unused)}."] * bool(unused)
    return series


def parse(
    records: Records, source: str, delimiter: str, options: Options, notes: list[str]
) -> tuple[Rows, Covariates]:
    """The rows of a panel, and its covariates."""
    rows = Rows(records.columns, source, [*notes, f"Layout: {records.layout}.", *records.notes])
    rows["record"] = np.arange(len(rows))
    _join_year_and_part(rows)
    rows["period"] = (int(c) if type(c) is float and c % 1 == 0 else c for c in rows["period"])
    for dim in rows.dims[1:]:
        rows[dim] = map(as_text, rows[dim])
    measures = [name for name in MEASURES if name in rows]
    _set_totals_aside(rows, options)
    _require_labels(rows, measures)
    _unify_spelling(rows)
    read_periods(rows, options)

    reader = NumberReader(rows.distinct(*measures), delimiter, options)
    if "count" in rows:
        values = {"count": count_moves(rows, reader)}
    else:
        values = {
            name: reader.column(rows, name, whole=name != "default_rate") for name in measures
        }
    rows.notes += reader.notes
    if "default_rate" in values:
        rates = as_fractions(rows, values["default_rate"], options, records.trusted)
        if options.negative and (below := rates < 0).any():
            rows.notes.append(f"{below.sum()} negative rates were taken as {options.negative}.")
            rates[below] = 0.0 if options.negative == "zero" else np.nan
        values["default_rate"] = rates
    rows.notes += ["Blank cells were taken as zero."] * (options.blank == "zero")
    rows.notes += ["The decimal mark is a comma."] * (reader.decimal == ",")
    rows.columns |= values
    _set_sums_aside(rows)
    return rows, _covariates(rows, records, reader, options)
