"""The long-run average default rate, as supervisors define it."""

from typing import Any

import numpy as np
import pandas as pd

from bayescorr.data.bucket_rates import Series
from bayescorr.data.panel import timeline
from bayescorr.data.periods import Label, form_of, label_at, parse_period, position
from bayescorr.display import counted, listed, percent
from bayescorr.errors import ModelError
from bayescorr.findings import Findings
from bayescorr.results.access import stack_of
from bayescorr.results.average import Average
from bayescorr.results.fit import Fit
from bayescorr.results.summary import tails
from bayescorr.risk.bad_years import Indicator, indicator_of, shares_of_bad_years
from bayescorr.risk.groups import Groups, cohort_weights
from bayescorr.risk.inputs import require_annual, require_pd, require_probability
from bayescorr.risk.margins import averages
from bayescorr.risk.reconstruction import Window
from bayescorr.spec.design import Design

_RECENT_YEARS = 5
_MOST_YEARS = 500
_RATES = (
    *("average", "last_five", "mean", "lower", "upper", "pd"),
    *("margin", "average_quantile", "bad_years"),
)
_REMEDY = (
    "Add a longer series that moves with the rates: as a segment, with factors='correlated', or as "
    "a covariate with its whole history."
)


def _periods_of(design: Design, window: Any) -> list[Label]:
    """The periods on the panel's own calendar that begin within the window."""
    panel, form = design.panel, form_of(design.panel.periods[0])
    if window is None:
        return list(panel.periods)
    ends = [window.start, window.stop] if isinstance(window, slice) else window
    if isinstance(window, range) and len(window):
        ends = [window[0], window[-1]]
    labels: list[Any] = [*map(parse_period, ends)] if isinstance(ends, list | tuple) else []
    if len(labels) != 2 or not all(
        isinstance(label, int | str) and (form_of(label) == "number") == (form == "number")
        for label in labels
    ):
        example = panel.periods[0], panel.periods[-1]
        raise ModelError(f"window is a first and a last period, as in {example}, not {window!r}.")
    length = {"year": 12, "quarter": 3}.get(form_of(labels[1]), 1)
    first, last = position(labels[0]), position(labels[1]) + length - 1
    step = (timeline(panel).stride or 1) if form == "number" else panel.period_months or 12
    first += (position(panel.periods[0]) - first) % step
    if not 0 <= (last - first) // step < _MOST_YEARS * timeline(panel).windows:
        raise ModelError(
            f"The window {labels[0]} to {labels[1]} must run forwards over some periods."
        )
    return [label_at(month, form) for month in range(first, last + 1, step)]


def _last_five(series: Series, groups: Groups) -> np.ndarray:
    """Of the windows that lie within the last five years."""
    panel = series.panel
    recent = (
        timeline(panel).steps
        >= timeline(panel).steps[-1] - (_RECENT_YEARS - 1) * timeline(panel).windows
    )
    return groups.average(series.rate[recent], cohort_weights(series)[recent])


def _periods_with(own: np.ndarray, pooled: np.ndarray, groups: Groups) -> np.ndarray:
    """How many have one of these cells: ``own`` for each group, ``pooled`` for the portfolio."""
    return np.append((own @ groups.members[:, :-1] > 0).sum(axis=0), pooled.any(axis=1).sum())


def _on_the_window(table: pd.DataFrame, periods: list[Label], interval: float) -> list[str]:
    sentences, span = [], f"{periods[0]} to {periods[-1]}"
    if len(unknown := table.index[table["mean"].isna()]):
        sentences.append(
            f"There is nothing to infer the missing years of {listed(unknown)} from, so no average "
            f"over {span}. {_REMEDY}"
        )
    inferred = table[(table["inferred"] > 0) & table["mean"].notna()]
    if len(inferred):
        name = table.index[-1] if len(inferred) == len(table) else inferred["inferred"].idxmax()
        row = inferred.loc[name]
        sentences.append(
            f"Over {span}, with {counted(row['inferred'], 'period')} of {len(periods)} inferred, "
            f"that of {name} is {percent(row['mean'])} ({100 * interval:g}% interval "
            f"{percent(row['lower'])} to {percent(row['upper'])})."
        )
        if inferred.index[-1] == table.index[-1] and len(inferred) < len(table):
            sentences.append(
                f"That of the portfolio is then {percent(table['mean'].iloc[-1])}. It pools every "
                "segment, even one that is only there for comparison."
            )
    elif not len(unknown) and not np.isclose(*table.iloc[-1][["mean", "average"]]):
        sentences.append(f"Over {span} it is {percent(table['mean'].iloc[-1])}, all observed.")
    return sentences


def on_a_moved_level(design: Design, todays: float) -> str:
    """Empty unless the model has a break or a trend."""
    if not design.model.breaks and not design.model.has_trend:
        return ""
    return (
        f"The model has {'a break' if design.model.breaks else 'a trend'}, so that average mixes "
        f"earlier levels with today's, at which the PD is {percent(todays)}."
    )


def _on_bad_years(table: pd.DataFrame, indicator: Indicator | None) -> str:
    if indicator is not None and indicator.trends:
        return (
            f"The indicator {indicator} trends, so it cannot tell the bad years. Use its growth "
            f"rate, which for a covariate is 'growth({indicator.name})'."
        )
    if indicator is None or table["bad_years"].isna().all():
        return (
            "Whether the history has its share of bad years is not known. That takes a longer "
            "series, such as 20 years of GDP growth, as indicator=."
        )
    shares, due = table["bad_years"].dropna(), indicator.bad.mean()
    shorter = shares[table["inferred"] > 0].iloc[:-1]
    shares = shorter if len(shorter) else shares
    name = shares.idxmin() if shares.nunique() > 1 or len(shorter) == 1 else table.index[-1]
    share = table.loc[name, "bad_years"]
    sentence = f"By {indicator}, {due:.0%} of years are bad. Of those seen for {name!r}, "
    sentence += f"{share:.0%} are."
    if share < due * 2 / 3:
        sentence += " So its plain average is likely too low: take a window that has them."
    return sentence


def long_run_average(
    fit: Fit | Average,
    window: Any = None,
    *,
    by: str = "segment",
    indicator: Any = None,
    level: float = 0.95,
    interval: float = 0.95,
    annual: bool = False,
    seed: int | None = None,
) -> Findings:
    """Plain averages of one-year default rates, by segment and for the ``portfolio``.

    ====================  ======================================================================
    ``average``           Over the observed years; ``last_five`` is over the panel's last five
    ``mean``              Over the window, with its missing years inferred. The true average is
                          between ``lower`` and ``upper``, which meet if no year is missing
    ``inferred``          How many of the window's periods lack observations
    ``pd``                The model's long-run PD, at the history's mix of grades
    ``margin``            For estimation error: ``average`` plus this is above the true PD, at
                          ``level``. Whichever model was fitted, it allows for a long cycle, for
                          ratings that follow the cycle, and for overlapping windows
    ``average_quantile``  The ``level`` quantile of the average, in histories like this one
    ``bad_years``         The share of the observed years that are in the indicator's worst quarter
    ====================  ======================================================================

    A missing year is drawn from the model, given the other segments and the covariates of that
    year. Where there are neither, ``mean`` is NaN; if that holds for all, the window is refused.

    Parameters
    ----------
    window : (first, last), optional
        Such as ``(2008, 2018)``: the periods that begin in it. By default the panel's.
    by : {"segment", "grade", "bucket"}
        A bucket is one grade of one segment.
    indicator : Series by period, or the name of a segment or covariate, optional
        A covariate may be lagged, as in ``"gdp(-1)"``. By default the model's covariates or the
        longest segment, if that is longer than the rest.
    annual : bool
        Your word that numbered periods are years.
    """
    draws = stack_of(fit)
    design, rng = draws.design, np.random.default_rng(fit.seed if seed is None else seed)
    require_pd(draws)
    require_annual(design, annual, "If these are one-year rates, read them with horizon=12.")
    require_probability(level, "level")
    series, periods = Series.of(design.panel), _periods_of(design, window)
    spans, groups = [Window(part, periods) for part in draws.parts], Groups.of(series.panel, by)
    informed = np.all([span.informed for span in spans], axis=0)
    if window is not None and not informed.any(axis=1).all():
        lacking = np.array(periods)[~informed.any(axis=1)]
        raise ModelError(
            f"The window {periods[0]} to {periods[-1]} is out of reach: there is nothing "
            f"to infer {listed(lacking)} from. {_REMEDY}"
        )
    plain = averages(draws, groups, level, rng)
    longer = indicator_of(draws.parts[0], series, indicator)

    # A grade's own row needs each of its cells. A pool needs only those that had obligors.
    whole_cells = by != "segment"
    own, pooled = spans[0].missing(series, whole_cells), spans[0].missing(series, False)
    inferred = _periods_with(own, pooled, groups)
    unknown = _periods_with(own & ~informed, pooled & ~informed, groups)
    drawn = np.concatenate([span.averages(series, groups, whole_cells, rng) for span in spans])
    ends = np.array([drawn.mean(axis=0), *np.quantile(drawn, tails(interval), axis=0)])
    mean, lower, upper = np.where(unknown > 0, np.nan, np.where(inferred > 0, ends, drawn[0]))
    table = pd.DataFrame(
        {
            "average": plain.observed,
            "last_five": _last_five(series, groups),
            "mean": mean,
            "lower": lower,
            "upper": upper,
            "inferred": inferred,
            "pd": plain.pd.mean(axis=0),
            "margin": plain.margin,
            "average_quantile": plain.quantile,
            "bad_years": shares_of_bad_years(longer, series, groups) if longer else np.nan,
        },
        groups.labels,
    )
    whole = table.iloc[-1]
    sentences = [
        *draws.doubts,
        f"The portfolio's long-run average is {percent(whole['average'])}, or "
        f"{percent(whole['average'] + whole['margin'])} with its {100 * level:g}% margin.",
        on_a_moved_level(design, whole["pd"]),
        *_on_the_window(table, periods, interval),
        _on_bad_years(table, longer),
    ]
    return Findings.of(table, sentences, _RATES)
