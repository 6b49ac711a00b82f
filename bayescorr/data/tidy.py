"""From rows with standard column names to a `Panel`, refusing what cannot be true."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np

from bayescorr.data import periods
from bayescorr.data.doubts import doubted
from bayescorr.data.grades import (
    agency_rank,
    default_labels,
    natural_key,
    order_grades,
    withdrawal_labels,
)
from bayescorr.data.readers.sheets import MAX_CELLS
from bayescorr.data.rows import COVARIATES, MEASURES, Rows
from bayescorr.display import counted, listed
from bayescorr.errors import DataError

if TYPE_CHECKING:
    from bayescorr.data.panel import Panel

MAX_COUNT = 10**12

Covariates = Mapping[str, Mapping[periods.Label, float]]
"""Each series' values by period."""


def _check_unique(rows: Rows) -> None:
    first = rows.first_alike(rows.dims)
    rows.refuse(
        first != np.arange(len(rows)),
        lambda row: (
            f"a duplicate of {rows['place'][first[row]]}. Each cell must appear once; if "
            "another column tells them apart, name it with segment= or grade=. If the rows "
            "are single obligors, name their column with obligor=."
        ),
    )


def _check_whole(rows: Rows, name: str) -> None:
    values = rows[name]
    rows.refuse(values < 0, lambda row: f"{name} is negative ({values[row]:g}).")
    rows.refuse(values > MAX_COUNT, lambda row: f"{name} is too large ({values[row]:g}).")
    fractional = np.abs(values - values.round()) > 1e-9
    rows.refuse(fractional, lambda row: f"{name} is not a whole number ({values[row]:.12g}).")
    rows[name] = values.round()


def _check_counts(rows: Rows) -> None:
    obligors, defaults = rows["obligors"], rows["defaults"]
    rows.refuse(
        defaults > obligors,
        lambda row: (
            f"{counted(defaults[row], 'default')} but only {counted(obligors[row], 'obligor')}."
        ),
    )
    half_blank = np.isnan(obligors + defaults) & (np.fmax(obligors, defaults) > 0)
    rows.set_aside(half_blank, "Taken as missing, not as zero, since one of two counts is blank")
    if half_blank.any():
        rows.notes[-1] = doubted(rows.notes[-1], rows.source)
    rows.set_aside(np.isnan(rows["obligors"] + rows["defaults"]), "Blank, so missing")


def _check_rates(rows: Rows) -> None:
    rates = rows["default_rate"]
    rows.refuse(
        rates < 0,
        lambda row: (
            f"the rate is negative ({100 * rates[row]:.4g}%), as net charge-offs "
            "can be, and no default rate is. Pass negative='zero' to treat such rates as censored "
            "zeros, or negative='missing' to leave them out. But if its column is no default rate, "
            "name that with covariates= or ignore=."
        ),
    )
    rows.refuse(rates > 1, lambda row: f"the rate is {100 * rates[row]:.6g}%, above 100%.")
    rows.set_aside(np.isnan(rates), "Blank, so missing")
    if "obligors" in rows:
        empty = rows["obligors"] == 0
        rows.refuse(empty & (rows["default_rate"] > 0), "a rate of no obligors.")
        rows.set_aside(empty, "No obligors, so no rate")


def _check_migrations(rows: Rows) -> None:
    blank = np.isnan(rows["count"])
    if blank.any():
        rows.refuse(
            blank & (rows.totals(~blank, rows.dims[:-1]) > 0),
            "the count is blank although the rest of its cohort is given. "
            "Pass blank='zero' if a blank means that nobody moved there.",
        )
        rows.set_aside(blank, "Blank, so missing")


def _doubt_exits(rows: Rows, defaults: list[str], withdrawals: list[str], is_settled: bool) -> None:
    """A state with a word for a name, in which nobody starts, is likelier an exit than a grade."""
    starts = set(rows["grade"][rows["count"] > 0])
    exits = [
        state
        for state in rows.distinct("to_grade")
        if state not in {*starts, *defaults, *withdrawals}
        and not (agency_rank(state) or re.search(r"\d|^\w[+-]?$", state))
    ]
    if exits and not is_settled:
        raise DataError(
            f"{rows.source}: obligors end in {listed(map(repr, exits))}, where none starts. For a "
            f"way of leaving the portfolio, pass withdrawn={[*withdrawals, *exits]!r}; for a "
            "default, name it with default=; for a grade, give grade_order=."
        )


def _end_states(
    rows: Rows,
    default: Sequence[str] | None,
    withdrawn: Sequence[str] | None,
    grade_order: Sequence[str] | None,
) -> tuple[list[str], list[str]]:
    labels = rows.distinct("to_grade", "grade")
    found = []
    for name, given, guess in (
        ("default", default, default_labels),
        ("withdrawn", withdrawn, withdrawal_labels),
    ):
        if given and not set(given) & set(labels):
            raise DataError(f"{rows.source}: {name}={given!r} is not among {listed(labels, 30)}.")
        found.append(sorted(guess(labels) if given is None else set(given) & set(labels)))
    defaults, withdrawals = found
    if withdrawn is None:
        withdrawals = [label for label in withdrawals if label not in defaults]
    defaults = [label for label in defaults if label not in withdrawals]
    if grade_order is None:
        _doubt_exits(rows, defaults, withdrawals, withdrawn is not None)
    rows.set_aside(
        rows.among("grade", defaults + withdrawals), "Set aside, as they start with no grade"
    )
    rows.notes.append(
        f"Default is {listed(defaults)}."
        if defaults
        else "No state means default, so there is no PD; pass default= if one does."
    )
    if withdrawals:
        count = rows["count"]
        share = count[rows.among("to_grade", withdrawals)].sum() / max(count.sum(), 1)
        rows.notes.append(
            f"Withdrawals ({listed(withdrawals)}, {share:.1%} of ratings) are left out of their "
            "cohort, as if unrelated to credit quality."
        )
    return defaults, withdrawals


def _period_labels(rows: Rows, period_months: int | None) -> tuple[list[Any], int | None]:
    forms = {label: periods.form_of(label) for label in rows.distinct("period")}
    ((usual, _),) = Counter(map(forms.get, rows["period"])).most_common(1)
    rows.refuse(
        rows.among("period", (label for label, form in forms.items() if form != usual)),
        f"this period is not a {usual}, as the others are.",
    )
    labels = sorted(forms, key=periods.position)
    months = period_months or periods.implied_months(labels)
    if (uneven := np.flatnonzero(periods.gaps(labels, months) % 1)).size:
        first, second = labels[uneven[0] : uneven[0] + 2]
        raise DataError(
            f"{rows.source}: {first} and {second} are not a whole number of {months}-month "
            f"periods apart. Overlapping windows share their defaults: pass horizon={months} "
            "instead of period_months."
        )
    return labels, months


def _scale(rows: Rows, grade_order: Sequence[str] | None, ended: list[str]) -> list[str]:
    """The grades from best to worst, without the states in which a rating has ``ended``."""
    seen = rows.distinct(*(dim for dim in ("grade", "to_grade") if dim in rows))
    scale, rule = order_grades((grade for grade in seen if grade not in ended), grade_order)
    odd = [grade for grade in scale if not agency_rank(grade)]
    from_agency = {"bb", "bbb", "ba", "baa"} & {grade.casefold() for grade in scale}
    if grade_order is None and from_agency and 0 < 2 * len(odd) < len(scale):
        doubt = (
            f"{listed(map(repr, odd))} among agency grades may be a slip. If it is a grade, pass "
            "grade_order=; if it is a way of leaving the portfolio, withdrawn= or ignore=."
        )
        rows.notes.append(doubted(doubt, rows.source))
    if len(scale) > 1:
        rows.notes.append(f"Grades are ordered {rule}, best first: {listed(scale, 25)}.")
    return scale


def _dense(rows: Rows, labels: dict[str, list[Any]]) -> dict[str, tuple[list[str], np.ndarray]]:
    shape = [len(labels[dim]) for dim in rows.dims]
    if prod(shape) > MAX_CELLS:
        sizes = " by ".join(counted(len(labels[dim]), dim) for dim in rows.dims)
        raise DataError(f"{rows.source}: {sizes} is more than the limit of {MAX_CELLS:,} cells.")
    positions = {dim: {label: i for i, label in enumerate(labels[dim])} for dim in rows.dims}
    where = tuple(np.array([positions[dim][label] for label in rows[dim]]) for dim in rows.dims)
    arrays = {}
    for name in (name for name in MEASURES if name in rows):
        values = np.full(shape, np.nan)
        if name == "count":
            values[where[:-1]] = 0.0  # a move that is not listed did not happen
        values[where] = rows[name]
        arrays[name] = rows.dims, values
    return arrays


def panel_from_rows(
    rows: Rows,
    covariates: Covariates | None = None,
    *,
    grade_order: Sequence[str] | None = None,
    period_months: int | None = None,
    default: Sequence[str] | None = None,
    withdrawn: Sequence[str] | None = None,
) -> "Panel":
    """Validate the rows and arrange them by period, segment and grade."""
    _check_unique(rows)
    for name in ("obligors", "defaults", "count"):
        if name in rows:
            _check_whole(rows, name)
    defaults: list[str] = []
    withdrawals: list[str] = []
    if "count" in rows:
        _check_migrations(rows)
        defaults, withdrawals = _end_states(rows, default, withdrawn, grade_order)
    elif "defaults" in rows:
        _check_counts(rows)
    else:
        _check_rates(rows)
    if not len(rows):
        raise DataError(f"{rows.source} has no rows of data.")

    labels: dict[str, list[Any]] = {}
    labels["period"], months = _period_labels(rows, period_months)
    if "segment" in rows:
        labels["segment"] = sorted(rows.distinct("segment"), key=natural_key)
    if "grade" in rows:
        scale, starting = _scale(rows, grade_order, defaults + withdrawals), set(rows["grade"])
        labels["grade"] = [grade for grade in scale if grade in starting]
        if "to_grade" in rows:
            labels["to_grade"] = scale + defaults + withdrawals
    arrays = _dense(rows, labels)
    if covariates:
        labels["covariate"] = list(covariates)
        table = [[by.get(t, np.nan) for by in covariates.values()] for t in labels["period"]]
        arrays[COVARIATES] = ["period", "covariate"], np.array(table)

    from bayescorr.data.panel import labelled, make_panel  # xarray, which a refusal does without

    return make_panel(
        labelled(arrays, labels),
        source=rows.source,
        notes=rows.notes,
        period_months=months,
        default=defaults,
        withdrawn=withdrawals,
    )
