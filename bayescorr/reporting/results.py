"""The chapters that give the figures: PDs, correlations, averages, validation and capital."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayescorr.data.bucket_rates import Series, masked_mean
from bayescorr.display import listed, percent
from bayescorr.findings import Findings
from bayescorr.reporting import figures, plots
from bayescorr.reporting.blocks import (
    Block,
    Chapter,
    Points,
    Table,
    between,
    intervals,
    multiples,
    picture,
    table_of,
)
from bayescorr.reporting.subject import MOST_ROWS, Subject
from bayescorr.results.access import posterior_of
from bayescorr.results.prior_influence import why_rho_is_unknown
from bayescorr.results.summary import describe, with_median
from bayescorr.risk.groups import Groups
from bayescorr.risk.headline import capital_rho

_INTERVAL = "The true value lies in the interval with 95% probability."
_ESTIMATES = {"mean": "Mean", "median": "Median", "interval": "95% interval"}


def _mix(subject: Subject, dim: str | None) -> tuple[pd.Index, np.ndarray]:
    """Labels, and each bucket's share of each at the latest mix; for None, the buckets alone."""
    groups = Groups.of(subject.panel, dim or "bucket", with_portfolio=False)
    return groups.labels, groups.mix(subject.shares[None])


def _summarised(draws: np.ndarray, labels: pd.Index, shares: np.ndarray) -> pd.DataFrame:
    pooled = draws @ shares
    table = with_median(describe(list(labels), pooled, 0.95), pooled).set_axis(labels)
    return table.assign(interval=intervals(table))


def _main_dim(subject: Subject) -> str | None:
    """By which the main text has its tables, where those by bucket would be long."""
    return subject.design.bucket_dims[0] if subject.is_long else None


def pd_table(subject: Subject, dim: str | None) -> Table:
    (labels, shares), series = _mix(subject, dim), Series.of(subject.panel)
    table = _summarised(subject.stack.by_bucket("pd"), labels, shares)
    if dim is None:
        table["average"] = masked_mean(series.rate, 0)
        vague = set(subject.result.diagnostics.prior_driven)
        table["note"] = ["rests on the prior" if {f"pd[{b}]", "pd"} & vague else "" for b in labels]
        if series.has_counts:
            table["defaults"] = np.nansum(series.defaults, axis=0).astype(int)
    headings = _ESTIMATES | {"average": "Long-run average"}
    return table_of(
        f"Long-run {subject.horizon} PD" + (f" by {dim}" if dim else ""),
        f"The mean is the rate to expect{subject.mix if dim else ''}; the median is as likely "
        f"too high as too low. {_INTERVAL}",
        table,
        headings | {"defaults": "Defaults seen", "note": "Note"},
        words=["note"],
    )


def _rho_blocks(subject: Subject) -> list[Block]:
    design = subject.design
    draws = capital_rho(subject.stack).reshape(-1, *design.buckets)
    dims = [
        d for axis, d in ((1, "segment"), (2, "grade")) if np.ptp(draws, axis=axis).max() > 1e-9
    ]
    is_plain = not design.model.noise and design.model.distribution == "normal"
    counts = "" if is_plain else " It counts any noise and fat tails, as capital does."
    found = subject.headline
    if not dims:
        span = between(found["rho_lower"], found["rho_upper"])
        return [
            f"The model has one asset correlation: {percent(found['rho'])} (median "
            f"{percent(found['rho_median'])}; 95% interval {span}).{counts}"
        ]
    dim = dims[0] if len(dims) == 1 or subject.is_long else None
    table = _summarised(draws.reshape(len(draws), -1), *_mix(subject, dim))
    reading = f"Between two obligors of the same {dim or 'bucket'}.{counts} {_INTERVAL}"
    return [table_of("Asset correlation", reading, table, _ESTIMATES)]


def _pictures(subject: Subject) -> list[Block]:
    fit, design, blocks = subject.main.fit, subject.design, list[Block]()
    whose = f" For the heaviest model, {subject.main.name}." if subject.average else ""
    buckets, is_crossed = len(design.bucket_labels), min(design.buckets) > 1
    if design.has_pd and not why_rho_is_unknown(design) and 1 < buckets <= MOST_ROWS:
        caption = "Asset correlation against PD. Above Basel's curve, the formula understates risk."
        caption = caption if subject.horizon == "one-year" else "Asset correlation against PD."
        blocks.append(picture(caption + whose, partial(plots.rho, fit), (5.6, 3.9)))
    if design.n_factors > 1:
        one_grade: dict[str, Any] = {"grade": fit.panel.grades[-1]} if is_crossed else {}
        draw = partial(plots.correlation, fit, **one_grade)
        caption = f"Asset correlation between obligors of each two {design.model.by}s.{whose}"
        blocks.append(picture(caption, draw, (6.4, 4.8)))
    if "migration" in posterior_of(fit):
        caption = f"Where each grade's obligors end an average {subject.period}, withdrawals apart."
        blocks.append(picture(caption + whose, partial(plots.migration, fit), (6.4, 4)))
    caption = f"The credit cycle that the data imply. Below zero is a bad {subject.period}.{whose}"
    return [*blocks, picture(caption, partial(plots.factor, fit))]


def estimates(subject: Subject) -> Chapter:
    blocks: list[Block] = []
    if subject.design.has_pd:
        dims = subject.design.bucket_dims if subject.is_long else [None]
        blocks += [
            pd_table(subject, dim) for dim in dims if len(_mix(subject, dim)[0]) <= MOST_ROWS
        ]
        if len(subject.shares) > 1:
            draws = figures.pds_by_segment(subject.stack, subject.panel)
            caption = (
                "Long-run PDs on a log scale: the estimate (dot), its 95% interval (line) and the "
                "long-run average (cross, if there was any default)."
            )
            rows = len(subject.shares) // len(draws)
            blocks.append(multiples(caption, draws, 0.8 + 0.14 * rows))
    if not why_rho_is_unknown(subject.design):
        blocks += _rho_blocks(subject)
    blocks += _pictures(subject)
    if notes := subject.main.fit.diagnostics.notes:
        blocks.append(Points("Notes on these estimates", notes))
    return Chapter("estimates", "PDs and correlations", blocks)


def averages(subject: Subject) -> Chapter | None:
    if (found := subject.averages) is None:
        return None
    table = found.assign(total=found["average"] + found["margin"], interval=intervals(found))
    headings = {"average": "Long-run average", "last_five": "Last five years", "margin": "Margin"}
    headings |= {
        "total": "Average plus margin",
        "pd": "PD at the history's mix",
        "bad_years": "Bad years",
    }
    if subject.terms.window is not None or found["inferred"].any():
        headings |= {"mean": "With missing years inferred", "interval": "Its 95% interval"}
        headings["mean_margin"] = "Its margin"
    reading = (
        "The long-run average is the plain mean of the one-year default rates. With its margin, it "
        "is above the true rate with 95% confidence, even if cycles are long. All columns are at "
        "the mix of obligors that the history had, so they can differ from the PD at today's mix."
    )
    blocks: list[Block] = [
        found.verdict,
        table_of("Averages and margins", reading, table, headings),
    ]
    if (windows := subject.main.windows) is not None:
        series = windows.iloc[:, 1:]
        table = windows.assign(lowest=series.min(axis=1), highest=series.max(axis=1))
        headings = {
            "overlapping": "All windows",
            "lowest": "Lowest series",
            "highest": "Highest series",
        }
        reading = (
            f"The windows form {series.shape[1]} series that do not overlap, one for each starting "
            "month. A wide range would mean that the choice of month matters."
        )
        title = "Overlapping and non-overlapping averages"
        blocks += [] if subject.is_long else [table_of(title, reading, table, headings)]
    return Chapter("averages", "Long-run averages and margins", blocks)


def validation_table(title: str, found: Findings) -> Table:
    headings = {"assigned": "Assigned PD", "posterior": "Estimate", "average": "Long-run average"}
    headings |= {"p_higher": "Chance that the PD is higher", "jeffreys": "Jeffreys p-value"}
    reading = (
        "A PD is too low if the true one is higher with at least 95% probability. The Jeffreys "
        "test "
        "is the customary one; it ignores correlation, so it rejects too often."
    )
    chances = {
        name: found[name].map("{:.1%}".format, "ignore") for name in ("p_higher", "jeffreys")
    }
    headings["finding"] = "Finding"
    table, is_low = found.assign(**chances), found["finding"] == "too low"
    return table_of(title, reading, table, headings, is_low, ["finding"])


def validation(subject: Subject) -> Chapter | None:
    if (found := subject.validation) is None:
        return None
    blocks: list[Block] = [found.verdict]
    if subject.pooled_validation is not None:
        blocks.append(validation_table("Assigned PDs, pooled", subject.pooled_validation))
    if not subject.is_long:
        blocks.append(validation_table("Assigned PDs, one by one", found))
    return Chapter("validation", "Are the assigned PDs high enough?", blocks)


def capital_terms(subject: Subject) -> str:
    """As in "for corporate exposures with an LGD of 45% and 2.5 years to run"."""
    terms, lgd, term = subject.terms, "the given LGDs", "the given maturities"
    if isinstance(terms.lgd, float | int):
        lgd = f"an LGD of {100 * terms.lgd:g}%"
    if isinstance(terms.maturity, float | int):
        term = f"{terms.maturity:g} years"
    classes = dict.fromkeys(np.atleast_1d(subject.facilities.asset_class))
    return f"for {listed(classes)} exposures with {lgd} and {term} to run"


def capital_table(subject: Subject, found: Findings, dim: str | None) -> Table:
    labels, shares = _mix(subject, dim)
    table = pd.DataFrame(shares.T @ found.to_numpy(), labels, found.columns)
    headings = {"regulatory": "Basel formula", "stand_alone": "Stand-alone capital"}
    headings |= {
        "parameter_add_on": "Of which for uncertainty",
        "standard_error": "Its simulation error",
    }
    reading = (
        f"Unexpected loss in a one-in-1,000 year, as a share of exposure, {capital_terms(subject)}."
    )
    if len(subject.shares) > 1:
        headings["diversified"] = "Diversified capital"
        reading += (
            " Stand-alone capital gives each bucket its own worst year. Diversified capital is "
            "the row's part of the loss in the whole portfolio's worst year."
        )
    return table_of("Capital" + (f" by {dim}" if dim else ""), reading, table, headings)


def capital(subject: Subject) -> Chapter | None:
    if (found := subject.capital) is None:
        if not subject.design.has_pd:
            return None
        reason = (
            "Capital and regulatory averages need one-year rates, which these are not known to be."
        )
        return Chapter("capital", "Capital", [reason])
    table = capital_table(subject, found, _main_dim(subject))
    return Chapter("capital", "Capital", [found.verdict, table])
