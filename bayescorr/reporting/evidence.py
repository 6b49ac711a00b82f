"""The chapters that say why to believe the figures: checks, the choice of model, the sampling."""

from functools import partial

import pandas as pd

from bayescorr.reporting import figures, plots
from bayescorr.reporting.blocks import (
    Block,
    Chapter,
    Points,
    Table,
    between,
    cell,
    intervals,
    multiples,
    picture,
    table_of,
)
from bayescorr.reporting.results import capital_terms
from bayescorr.reporting.subject import Subject
from bayescorr.selection.remedies import is_rate

FEATURES = {
    "worst period": "The worst period",
    "share of zeros": "How often nothing happens",
    "mean": "Average rate",
    "dispersion": "Swings of the rate (probit scale)",
    "correlation between buckets": "Moving together (correlation)",
    "prediction error": "Straying from the rest (probit scale)",
    "autocorrelation": "Persistence (autocorrelation)",
    "runs": "Number of good and bad runs",
    "level shift": "Shift in level (t ratio)",
    "trend": "Trend (t ratio)",
    "incomplete last period": "Drop in the last period (t ratio)",
    "grade off the curve": "A thin grade's defaults, against the scale's curve",
    "mix of grades": "Swings that come from changes of grade (share)",
    "LOO-PIT": "Each period, from the others",
    "pattern across buckets": "Each period's pattern (distance)",
}
_FIGURES = {
    "pd": "PD at today's mix",
    "interval": "Its 95% interval",
    "rho": "Asset correlation",
    "capital": "Stand-alone capital",
}


def check_row(subject: Subject, key: tuple[str, str], row: pd.Series) -> list[str]:
    rate = is_rate(key[0], subject.design)
    observed, expected = cell(row["observed"], rate), between(row["lower"], row["upper"], rate)
    return [FEATURES.get(key[0], key[0]), key[1], observed, expected]


def _checks_table(subject: Subject) -> Table:
    rows, stressed = [], []
    for number, (_, part) in enumerate(subject.main.checks.groupby("check", sort=False)):
        key = part.sort_values(["flagged", "tail"], ascending=[False, True]).index[0]
        failed = part["flagged"].sum()
        result = (
            "passes"
            if not failed
            else "fails"
            if len(part) == 1
            else f"fails {failed} of {len(part)}"
        )
        feature, *rest = check_row(subject, key, part.loc[key])
        rows.append([feature, result, *rest])
        stressed += [number] if failed else []
    reading = (
        "Each feature of the history is set against its range in histories simulated from the "
        "model. With so many checks a few lie outside the 95% range by chance, so only one far "
        "outside it fails."
    )
    header = ["Feature", "Result", "Most extreme case", "Observed", "Model's 95% range"]
    return Table("Checks against the history", reading, header, rows, 1, stressed, {1, 2})


def fit_to_history(subject: Subject) -> Chapter:
    main = subject.main
    blocks: list[Block] = (
        [f"This is for the heaviest model, {main.name}."] if subject.average else []
    )
    blocks.append(main.checks.verdict)
    if len(main.checks):
        blocks.append(_checks_table(subject))
    what = "Average states moved down" if subject.panel.kind == "migrations" else "Default rates"
    caption = (
        f"{what}: observed (dots), and where the model puts half and 95% of {subject.period}s "
        "(bands). About one dot in twenty should lie outside."
    )
    blocks.append(multiples(caption, figures.rates_by_label(main.fit)))
    blocks.append(Points("Other findings", [*main.claims._points, main.sensitivity.verdict]))
    return Chapter("checks", "Does the model fit the history?", blocks)


def _on_figures(subject: Subject) -> str:
    terms = capital_terms(subject) if subject.is_annual else f"over one {subject.period}"
    return f"The figures are for the whole portfolio. Capital is {terms}."


def choice(subject: Subject) -> Chapter | None:
    if (rivals := subject.rivals) is None:
        return None
    blocks: list[Block]
    on_figures = _on_figures(subject)
    score = (
        "The gain is in the log score of predicting each period from the others; under 4 is slight."
    )
    if (found := subject.candidates) is not None:
        table = found.assign(
            gain=found["gain"].map("{:+.1f}".format, "ignore"),
            p_better=found["p_better"].map("{:.0%}".format, "ignore"),
        )
        headings = {"gain": "Gain", "p_better": "Chance it is real", "checks": "Checks"}
        headings |= _FIGURES | {"decision": "Decision"}
        reading = f"Each model adds one change to the last one kept. {score} {on_figures}"
        is_best = found.index == subject.main.name
        blocks = [
            found.verdict,
            table_of("Every candidate", reading, table, headings, is_best, ["checks", "decision"]),
        ]
    elif (ranking := subject.ranking) is None:
        table = rivals.assign(interval=intervals(rivals, "pd_lower", "pd_upper"))
        reading = f"Each model gives draws in proportion to its weight. {on_figures}"
        blocks = [table_of("The models averaged", reading, table, {"weight": "Weight"} | _FIGURES)]
    else:
        table = rivals.assign(
            gain=rivals["elpd_diff"].map("{:.1f}".format),
            interval=intervals(rivals, "pd_lower", "pd_upper"),
        )
        headings = {"gain": "Gain over the best", "evidence": "Evidence against"} | _FIGURES
        caption = (
            "How much worse each model predicts than the best, with one and two standard errors."
        )
        blocks = [
            ranking.verdict,
            table_of(
                "The models compared", f"{score} {on_figures}", table, headings, words=["evidence"]
            ),
            picture(caption, partial(plots.comparison, ranking), (5.6, 1 + 0.35 * len(ranking))),
        ]
    return Chapter("comparison", "Why this model?", blocks)


def computation(subject: Subject) -> Chapter:
    fit = subject.main.fit
    caption = (
        "Rank plots. Each row is one of the sampler's independent runs (chains), and shows "
        "where its "
        "draws rank among all. Level rows mean that the runs agree."
    )
    verdict = (
        f"{subject.result.diagnostics.verdict} R-hat compares the runs, and should be below 1.01; "
        "400 effective draws suffice for an interval."
    )
    draws = figures.ranks(fit)
    blocks: list[Block] = [verdict, *([multiples(caption, draws, 1.7)] if draws else [])]
    return Chapter("diagnostics", "Is the computation sound?", blocks)
