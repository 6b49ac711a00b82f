"""From rows with standard column names to a `Panel`, refusing what cannot be true."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescorr.data import periods
from bayescorr.data.grades import (
    agency_rank,
    default_labels,
    natural_key,
    order_grades,
    withdrawal_labels,
)
from bayescorr.data.panel import DIMS, MEASURES, Panel, make_panel
from bayescorr.display import counted, listed
from bayescorr.errors import DataError, DataWarning

MAX_CELLS = 20_000_000
MAX_COUNT = 10**12


@dataclass
class Rows:
    """Parsed rows: labels under the names of `DIMS`, floats under those of `MEASURES`.

    A blank measure is NaN. The column ``place`` says where each row was, such as ``row 14``.
    """

    frame: pd.DataFrame
    source: str
    notes: list[str] = field(default_factory=list)

    @property
    def keys(self) -> list[str]:
        return [dim for dim in DIMS if dim in self.frame]

    def name(self, row: Any) -> str:
        """``row 14 (2009, BB)``."""
        return f"{row['place']} ({', '.join(str(row[key]) for key in self.keys)})"

    def refuse(self, wrong: Any, cause: str | Callable[[Any], str]) -> None:
        """Raise for the first of the ``wrong`` rows, if there is one."""
        if wrong.any():
            row = self.frame[wrong].iloc[0]
            others = f" The same goes for {counted(wrong.sum() - 1, 'more row')}." * bool(
                wrong.sum() > 1
            )
            reason = cause if isinstance(cause, str) else cause(row)
            raise DataError(f"{self.source}, {self.name(row)}: {reason}{others}")

    def set_aside(self, unused: Any, reason: str) -> None:
        """Leave rows out, with a note."""
        if unused.any():
            names = [self.name(row) for _, row in self.frame[unused].head(3).iterrows()]
            more = f" and {unused.sum() - 3:,} more" if unused.sum() > 3 else ""
            self.notes.append(f"{reason}: {', '.join(names)}{more}.")
            self.frame = self.frame[~unused]


def _check_whole(rows: Rows, name: str) -> None:
    values = rows.frame[name]
    rows.refuse(values < 0, lambda row: f"{name} is negative ({row[name]:g}).")
    rows.refuse(values > MAX_COUNT, lambda row: f"{name} is too large ({row[name]:g}).")
    fractional = (values - values.round()).abs() > 1e-9
    rows.refuse(fractional, lambda row: f"{name} is not a whole number ({row[name]:.12g}).")
    rows.frame = rows.frame.assign(**{name: values.round()})


def _check_counts(rows: Rows) -> None:
    frame = rows.frame
    rows.refuse(
        frame["defaults"] > frame["obligors"],
        lambda row: (
            f"{counted(row['defaults'], 'default')} but only {counted(row['obligors'], 'obligor')}."
        ),
    )
    half_blank = frame[["obligors", "defaults"]].isna().any(axis=1) & (
        frame[["obligors", "defaults"]].max(axis=1) > 0
    )
    rows.set_aside(half_blank, "Taken as missing, not as zero, since one of two counts is blank")
    if half_blank.any():
        warnings.warn(f"{rows.source}. {rows.notes[-1]}", DataWarning, stacklevel=2)
    rows.set_aside(rows.frame[["obligors", "defaults"]].isna().any(axis=1), "Blank, so missing")


def _check_rates(rows: Rows) -> None:
    rates = rows.frame["default_rate"]
    rows.refuse(
        rates < 0,
        lambda row: (
            f"the rate is negative ({100 * row['default_rate']:.4g}%), as net charge-offs "
            "can be, and no default rate is. Pass negative='zero' to treat such rates as censored "
            "zeros, or negative='missing' to leave them out."
        ),
    )
    rows.refuse(rates > 1, lambda row: f"the rate is {100 * row['default_rate']:.6g}%, above 100%.")
    rows.set_aside(rates.isna(), "Blank, so missing")
    if "obligors" in rows.frame:
        empty = rows.frame["obligors"] == 0
        rows.refuse(empty & (rows.frame["default_rate"] > 0), "a rate of no obligors.")
        rows.set_aside(empty, "No obligors, so no rate")


def _check_migrations(rows: Rows) -> None:
    blank = rows.frame["count"].isna()
    cohort = [rows.frame[key] for key in rows.keys[:-1]]
    whole_cohort = blank.groupby(cohort).transform("all")
    rows.refuse(
        blank & ~whole_cohort,
        (
            "the count is blank although the rest of its cohort is given. "
            "Pass blank='zero' if a blank means that nobody moved there."
        ),
    )
    rows.set_aside(blank, "Blank, so missing")


def _end_states(
    rows: Rows, default: Sequence[str] | None, withdrawn: Sequence[str] | None
) -> tuple[list[str], list[str]]:
    labels = list(pd.unique(pd.concat([rows.frame["to_grade"], rows.frame["grade"]])))
    found = []
    for name, given, guess in (
        ("default", default, default_labels),
        ("withdrawn", withdrawn, withdrawal_labels),
    ):
        if given and not set(given) & set(labels):
            raise DataError(f"{rows.source}: {name}={given!r} is not among {listed(labels, 30)}.")
        found.append(sorted(guess(labels) if given is None else set(given) & set(labels)))
    defaults, withdrawals = found
    rows.set_aside(
        rows.frame["grade"].isin(defaults + withdrawals), "Set aside, as they start with no grade"
    )
    rows.notes.append(
        f"Default is {listed(defaults)}."
        if defaults
        else "No state means default, so there is no PD; pass default= if one does."
    )
    if withdrawals:
        share = rows.frame["count"][rows.frame["to_grade"].isin(withdrawals)].sum()
        rows.notes.append(
            f"Withdrawals ({listed(withdrawals)}, {share / max(rows.frame['count'].sum(), 1):.1%} "
            "of ratings) are left out of their cohort, as if unrelated to credit quality."
        )
    return defaults, withdrawals


def _period_labels(rows: Rows, period_months: int | None) -> tuple[list[Any], int | None]:
    forms = rows.frame["period"].map(periods.form_of)
    usual = forms.mode()[0]
    rows.refuse(forms != usual, f"this period is not a {usual}, as the others are.")
    labels = sorted(rows.frame["period"].drop_duplicates().tolist(), key=periods.position)
    months = period_months or periods.implied_months(labels)
    gaps = periods.gaps(labels, months)
    if (uneven := np.flatnonzero(gaps % 1)).size:
        first, second = labels[uneven[0] : uneven[0] + 2]
        raise DataError(
            f"{rows.source}: {first} and {second} are not a whole number of {months}-month "
            "periods apart. Overlapping windows share their defaults and are not independent "
            "periods: keep one series of windows that do not overlap."
        )
    return labels, months


def _dense(rows: Rows, labels: dict[str, list[Any]]) -> xr.Dataset:
    shape = [len(labels[key]) for key in rows.keys]
    if prod(shape) > MAX_CELLS:
        sizes = " by ".join(counted(len(labels[key]), key) for key in rows.keys)
        raise DataError(f"{rows.source}: {sizes} is more than the limit of {MAX_CELLS:,} cells.")
    where = tuple(pd.Index(labels[key]).get_indexer(rows.frame[key]) for key in rows.keys)
    coords = {
        key: np.array(values, dtype=object if isinstance(values[0], str) else np.int64)
        for key, values in labels.items()
    }
    data = xr.Dataset(coords=coords)
    for name in (name for name in MEASURES if name in rows.frame):
        values = np.full(shape, np.nan)
        if name == "count":
            values[where[:-1]] = 0.0  # a move that is not listed did not happen
        values[where] = rows.frame[name]
        data[name] = (rows.keys, values)
    return data


def panel_from_rows(
    rows: Rows,
    *,
    grade_order: Sequence[str] | None = None,
    period_months: int | None = None,
    default: Sequence[str] | None = None,
    withdrawn: Sequence[str] | None = None,
) -> Panel:
    """Validate the rows and arrange them by period, segment and grade."""
    first_place = rows.frame.groupby(rows.keys, sort=False)["place"].transform("first")
    rows.refuse(
        rows.frame.duplicated(rows.keys),
        lambda row: (
            f"a duplicate of {first_place[row.name]}. Each cell must appear once; if "
            "another column tells them apart, name it with segment= or grade=."
        ),
    )
    for name in ("obligors", "defaults", "count"):
        if name in rows.frame:
            _check_whole(rows, name)
    defaults: list[str] = []
    withdrawals: list[str] = []
    if "count" in rows.frame:
        _check_migrations(rows)
        defaults, withdrawals = _end_states(rows, default, withdrawn)
    elif "defaults" in rows.frame:
        _check_counts(rows)
    else:
        _check_rates(rows)
    frame = rows.frame
    if frame.empty:
        raise DataError(f"{rows.source} has no rows of data.")

    labels: dict[str, list[Any]] = {}
    labels["period"], months = _period_labels(rows, period_months)
    if "segment" in frame:
        labels["segment"] = sorted(frame["segment"].unique(), key=natural_key)
    if "grade" in frame:
        seen = pd.unique(pd.concat([frame[key] for key in ("grade", "to_grade") if key in frame]))
        rated = [grade for grade in seen if grade not in defaults + withdrawals]
        scale, rule = order_grades(rated, grade_order)
        odd = [grade for grade in scale if not agency_rank(grade)]
        if (
            grade_order is None
            and 0 < 2 * len(odd) < len(scale)
            and {"bb", "bbb", "ba", "baa"} & {g.casefold() for g in scale}
        ):
            doubt = (
                f"{listed(map(repr, odd))} among agency grades may be a slip; pass "
                "grade_order= if not."
            )
            warnings.warn(f"{rows.source}: {doubt}", DataWarning, stacklevel=2)
            rows.notes.append(doubt)
        starting = set(frame["grade"].unique())
        labels["grade"] = [grade for grade in scale if grade in starting]
        if "to_grade" in frame:
            labels["to_grade"] = scale + defaults + withdrawals
        if len(scale) > 1:
            rows.notes.append(f"Grades are ordered {rule}, best first: {listed(scale, 25)}.")
    return make_panel(
        _dense(rows, labels),
        source=rows.source,
        notes=rows.notes,
        period_months=months,
        default=defaults,
        withdrawn=withdrawals,
    )
