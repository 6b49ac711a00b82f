"""From raw cells to labels and numbers, setting totals aside."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from bayescorr.data.grades import agency_rank
from bayescorr.data.panel import DIMS, MEASURES
from bayescorr.data.periods import parse_period
from bayescorr.data.readers.columns import Records
from bayescorr.data.readers.dates import is_date, periods_of, read_dates
from bayescorr.data.readers.numbers import NumberReader, as_fractions, is_figure
from bayescorr.data.readers.options import Options
from bayescorr.data.readers.sheets import as_text
from bayescorr.data.readers.vocabulary import is_group_of_grades, is_total, words
from bayescorr.data.tidy import Rows
from bayescorr.display import listed
from bayescorr.errors import DataError, DataWarning

_SPAN = re.compile(r"(19|20)\d\d ?(-|\u2013|to) ?(19|20)\d\d")


def _drop(rows: Rows, key: str, labels: list[Any], reason: str) -> None:
    if labels:
        rows.notes.append(f"Set aside {reason}: {listed(map(repr, labels))}.")
        rows.frame = rows.frame[~rows.frame[key].isin(labels)]


def _set_totals_aside(rows: Rows, options: Options) -> None:
    ignored = {label.casefold() for label in options.ignore}
    for key in rows.keys:
        labels = list(pd.unique(rows.frame[key]))
        _drop(rows, key, [x for x in labels if as_text(x).casefold() in ignored], "as asked")
        totals = [
            x for x in labels if is_total(x) or (key == "period" and _SPAN.fullmatch(as_text(x)))
        ]
        if key != "period" and any(agency_rank(label) for label in labels):
            totals += [label for label in labels if is_group_of_grades(label)]
        if len(totals) < len(labels):
            _drop(rows, key, totals, "as totals or averages")


def _set_sums_aside(rows: Rows) -> None:
    """A label whose counts are the sum of all the others' is a total by another name."""
    if "defaults" not in rows.frame or rows.frame["period"].nunique() < 3:
        return
    for key in rows.keys[1:]:
        counts = rows.frame[["obligors", "defaults"]]
        sums = counts.groupby([rows.frame[other] for other in rows.keys if other != key]).transform(
            "sum"
        )
        is_sum = (2 * counts == sums).all(axis=1).groupby(rows.frame[key]).all()
        events = counts["defaults"].groupby(rows.frame[key]).sum()
        if len(is_sum) > 2 and (found := list(is_sum.index[is_sum & (events >= 20)])):
            _drop(rows, key, found, "as the sum of the others in every period")
            warnings.warn(f"{rows.source}. {rows.notes[-1]}", DataWarning, stacklevel=2)


def _unify_spelling(rows: Rows) -> None:
    """``bb`` and ``BB`` are one grade, under its commonest spelling."""
    for keys in (["segment"], ["grade", "to_grade"]):
        if not (keys := [key for key in keys if key in rows.frame]):
            continue
        usual: dict[str, str] = {}
        spellings = pd.concat([rows.frame[key] for key in keys]).value_counts().index
        renamed = {label: usual.setdefault(label.casefold(), label) for label in spellings}
        if changed := [f"{old!r} as {new!r}" for old, new in renamed.items() if old != new]:
            rows.notes.append(f"Labels that differ only in case were merged: {listed(changed)}.")
            rows.frame[keys] = rows.frame[keys].map(renamed.get)


def _join_year_and_part(rows: Rows) -> None:
    frame = rows.frame
    for part, joint in (("quarter", "Q"), ("month", "-")):
        if part not in frame:
            continue

        def label(year: Any, cell: Any, joint: str = joint) -> Any:
            if is_total(cell) or not isinstance(parse_period(year), int):
                return cell if is_total(cell) else year
            if isinstance(parse_period(cell), str) or (
                is_date(cell) and not isinstance(cell, float)
            ):
                return cell
            text = as_text(cell).lstrip("Qq")
            return (
                f"{parse_period(year)}{joint}{text}"
                if text.isdigit()
                else f"{text} {as_text(year)}"
            )

        frame["period"] = pd.Series(
            map(label, frame["period"], frame.pop(part)), frame.index, object
        )


def _read_periods(rows: Rows, options: Options) -> None:
    cells = list(pd.unique(rows.frame["period"]))
    plain = {cell: cell.rstrip("*\u2020") if isinstance(cell, str) else cell for cell in cells}
    labels: dict[Any, Any] = {cell: parse_period(plain[cell]) for cell in cells}
    dated = [cell for cell in cells if is_date(plain[cell])]
    rows.refuse(
        rows.frame["period"].isin([c for c in cells if labels[c] is None and c not in dated]),
        lambda row: (
            f"{as_text(row['period'])!r} is not a period. Write a year, 2008Q3, 2008-09 or a date."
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
        rows.refuse(rows.frame["period"].isin(mixed), "a date among periods that are not dates.")
    rows.frame["period"] = rows.frame["period"].map(labels).astype(object)


def _covariates(
    rows: Rows, records: Records, reader: NumberReader, options: Options
) -> pd.DataFrame:
    """The other columns that hold one number a period."""
    series, unused = {}, []
    wanted = {words(name) for name in options.covariates}
    for name, cells in records.extras.items():
        column = pd.Series(cells, dtype=object)[rows.frame.index]
        values = None
        if name not in (*DIMS, *MEASURES, "place") and (
            words(name) in wanted or all(map(is_figure, set(column)))
        ):
            try:
                values = reader.column(
                    Rows(rows.frame.assign(**{name: column}), rows.source), name, False
                )
            except DataError:
                if words(name) in wanted:
                    raise
        by_period = None if values is None else values.groupby(rows.frame["period"])
        if by_period is not None and by_period.nunique().max() == 1:
            series[name] = by_period.first()
        elif words(name) in wanted:
            raise DataError(f"{rows.source}: covariate {name!r} must have one value a period.")
        else:
            unused.append(repr(name))
    rows.notes += [f"Kept as covariates: {listed(series)}."] * bool(series)
    rows.notes += [f"Not used: {listed(unused)}."] * bool(unused)
    return pd.DataFrame(series).rename_axis(None)


def parse(
    records: Records, source: str, delimiter: str, options: Options, notes: list[str]
) -> tuple[Rows, pd.DataFrame]:
    """The rows of a panel, and its covariates."""
    rows = Rows(
        records.frame.copy(), source, [*notes, f"Layout: {records.layout}.", *records.notes]
    )
    _join_year_and_part(rows)
    years = [int(c) if isinstance(c, float) and c.is_integer() else c for c in rows.frame["period"]]
    rows.frame["period"] = pd.Series(years, rows.frame.index, object)
    for key in rows.keys[1:]:
        rows.frame[key] = rows.frame[key].map(as_text).astype(object)
    _set_totals_aside(rows, options)
    measures = [name for name in MEASURES if name in rows.frame]
    for key in rows.keys:
        unlabelled = rows.frame[key].map(as_text) == ""
        rows.frame = rows.frame[~(unlabelled & rows.frame[measures].isna().all(axis=1))]
        rows.refuse(unlabelled[rows.frame.index], f"the {key} is blank.")
    if rows.frame.empty:
        raise DataError(f"{source} has no rows of data.")
    _unify_spelling(rows)
    _read_periods(rows, options)

    reader = NumberReader(rows.frame[measures].to_numpy().ravel(), delimiter, options)
    values = {name: reader.column(rows, name, whole=name != "default_rate") for name in measures}
    if "default_rate" in values:
        rates = as_fractions(rows, values["default_rate"], options, records.trusted)
        if options.negative and (below := rates < 0).any():
            rows.notes.append(f"{below.sum()} negative rates were taken as {options.negative}.")
            rates = rates.mask(below, 0.0 if options.negative == "zero" else np.nan)
        values["default_rate"] = rates
    rows.notes += ["Blank cells were taken as zero."] * (options.blank == "zero")
    rows.notes += ["The decimal mark is a comma."] * (reader.decimal == ",")
    rows.frame = rows.frame.assign(**values)
    _set_sums_aside(rows)
    return rows, _covariates(rows, records, reader, options)
