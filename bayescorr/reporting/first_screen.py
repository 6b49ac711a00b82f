"""The answer, how far to trust it, and what to do next."""

import math
import re
from dataclasses import dataclass, field

from bayescorr.display import counted, listed, percent
from bayescorr.reporting.blocks import between
from bayescorr.reporting.subject import Subject
from bayescorr.results.prior_influence import why_rho_is_unknown
from bayescorr.results.sensitivity import prior_in_capital
from bayescorr.risk.averages import on_a_moved_level
from bayescorr.risk.capital import on_diversification
from bayescorr.selection.search import as_good_as

_MOST_FAILURES = 3
_DISPUTED_CAPITAL = 1.5
"""The multiple of the capital shown from which an equally good model's figure is a fault."""
_NO_REMEDY = "The search found no remedy: look into those data, and disclose this."
_RULINGS = ("No fault was found", "Use with care", "Do not use")


@dataclass
class FirstScreen:
    figures: list[tuple[str, str, str]]
    """Each one's name, value and explanation."""
    severity: int = 0
    trust: list[str] = field(default_factory=list)
    steps: list[str] = field(default_factory=list)

    @property
    def ruling(self) -> str:
        return _RULINGS[self.severity]

    def warn(self, finding: str, remedy: str = "", severity: int = 1) -> None:
        self.severity = max(self.severity, severity)
        self.trust.append(finding)
        if remedy and not any(remedy in step for step in self.steps):
            self.steps.append(remedy)


def _estimate(found: dict[str, float], key: str, name: str, meaning: str) -> tuple[str, str, str]:
    lower, median, upper = (found[f"{key}_{which}"] for which in ("lower", "median", "upper"))
    span = f"Median {percent(median)}; 95% interval {between(lower, upper)}"
    return name, percent(found[key]), f"{span if upper - lower > 1e-12 else 'Fixed'}. {meaning}"


def _figures(subject: Subject) -> list[tuple[str, str, str]]:
    found, figures, is_lone = subject.headline, [], len(subject.shares) == 1
    if (averages := subject.averages) is not None:
        average, margin = averages.iloc[-1][["average", "margin"]]
        meaning = (
            f"{percent(average + margin)} with its 95% margin. The plain mean of the default rates "
            "that were observed."
        )
        figures.append(("Long-run average", percent(average), meaning))
    if not math.isnan(found["pd"]):
        name = f"Long-run {subject.horizon} PD" if is_lone else "PD at today's mix"
        meaning = f"The {subject.horizon} default rate to expect over a cycle{subject.mix}."
        figures.append(_estimate(found, "pd", name, meaning))
    if not math.isnan(found["rho"]):
        meaning = "How strongly obligors' fortunes move together."
        figures.append(_estimate(found, "rho", "Asset correlation", meaning))
    if (capital := subject.capital) is not None:
        basel, together = subject.shares @ capital[["regulatory", "diversified"]].to_numpy()
        meaning = f"Of exposure, for a one-in-1,000 year. The Basel formula gives {percent(basel)}."
        meaning += "" if is_lone else f" {on_diversification(found['capital'], together)}"
        figures.append(("Stand-alone capital", percent(found["capital"]), meaning))
    return figures


def _after_figure(text: str) -> tuple[str, str]:
    """A sentence that holds a figure in brackets, and the remedy that follows it."""
    match = re.match(r"(.*?the model expects [^)]*\)[^.]*\.) ?(.*)", text, re.DOTALL)
    return (match[1], match[2]) if match else (text, "")


def _on_the_fit(subject: Subject, screen: FirstScreen) -> None:
    checks = subject.main.checks
    if not subject.result.diagnostics.ok:
        finding = "The computation did not settle, so none of these figures can be used."
        screen.warn(finding, "Fit again, as the notice at the top says.", 2)
    for doubt in subject.stack.doubts:
        screen.warn(doubt.finding, doubt.remedy)
    failures = checks._points if checks["flagged"].any() else ()
    for text in failures[:_MOST_FAILURES]:
        finding, remedy = _after_figure(text)
        is_tried = subject.search and re.search(r"\b[Tt]ry ", remedy)
        screen.warn(finding, _NO_REMEDY if is_tried else remedy)
    if len(failures) > _MOST_FAILURES:
        screen.warn(f"The model fails {counted(len(failures) - _MOST_FAILURES, 'more check')}.")
    if not len(checks):
        screen.warn(f"The model could not be checked. {checks.verdict}")
    elif not failures:
        which = "The heaviest model" if subject.average else "The model"
        screen.trust.append(f"{which} passes all {len(checks):,} checks against the history.")
    if leaning := prior_in_capital(subject.main.fit):
        screen.warn(leaning.finding, leaning.remedy)
    if reason := why_rho_is_unknown(subject.design):
        screen.warn(reason)


def _on_the_rivals(subject: Subject, screen: FirstScreen) -> None:
    if subject.rivals is None or not (own := subject.headline["capital"]) > 0:
        return
    capital = as_good_as(subject.main.name, subject.rivals)["capital"]
    if capital.max() >= _DISPUTED_CAPITAL * own:
        screen.warn(
            f"The model {capital.idxmax()!r} predicts about as well, and asks for "
            f"{capital.max() / own:.1f} times the capital: {percent(capital.max())}.",
            "" if subject.average else "Average the models, or take the more prudent one.",
        )


def _on_the_choice(subject: Subject, screen: FirstScreen) -> None:
    _on_the_rivals(subject, screen)
    if (table := subject.candidates) is not None:
        capital = table.loc[table["reliable"], "capital"].dropna()
        screen.trust.append(
            f"It was chosen from {counted(len(table), 'candidate')}"
            + (
                f"; the most prudent asks for {capital.max() / capital.min():.1f} times the "
                "capital of the least."
                if len(capital) > 1 and capital.min() > 0
                else "."
            )
        )
    elif subject.average:
        screen.trust.append(f"The intervals span {counted(len(subject.models), 'model')}.")
    elif subject.ranking is not None:
        screen.trust.append(
            f"It is the best sound one of {len(subject.ranking)} that were compared."
        )
    else:
        screen.steps.append("Only one model was tried. 'bayescorr search' tests the alternatives.")


def first_screen(subject: Subject) -> FirstScreen:
    screen, found = FirstScreen(_figures(subject)), subject.headline
    _on_the_fit(subject, screen)
    _on_the_choice(subject, screen)
    if subject.averages is None and found["pd_upper"] > found["pd"] * 1.001:
        length = counted(subject.design.series[-1].n_periods, subject.period)
        screen.trust.append(
            f"With {length} of history, the true PD could be "
            f"{found['pd_upper'] / found['pd']:.1f} times the estimate."
        )
    if (validation := subject.validation) is not None:
        if len(low := validation.index[validation["finding"] == "too low"]):
            screen.steps.insert(0, f"Recalibrate {listed(low, 4)}: the assigned PD is too low.")
        if len(rejected := validation.index[validation["disputed"]].difference(low, sort=False)):
            screen.warn(
                f"The Jeffreys test rejects the assigned PD of {listed(rejected, 4)}, which the "
                "model accepts.",
                f"Review the assigned PD of {listed(rejected, 4)}.",
            )
        elif not len(low):
            screen.trust.append("No assigned PD is shown to be too low.")
    if (averages := subject.averages) is not None and screen.severity < 2:
        average, margin, own = averages.iloc[-1][["average", "margin", "pd"]]
        screen.steps.append(
            f"Calibrate to the long-run average, {percent(average)}, or "
            f"{percent(average + margin)} with its margin for estimation error."
        )
        if moved := on_a_moved_level(subject.design, own):
            screen.warn(f"The long-run average is {percent(average)}. {moved}")
            screen.steps[-1] = (
                "Decide whether the earlier years still apply, before calibrating to their "
                f"average. With its margin it is {percent(average + margin)}."
            )
        elif not math.isclose(own, found["pd"], rel_tol=0.1):
            change = "riskier" if found["pd"] > own else "safer"
            screen.steps[-1] += (
                f" That is for the history's mix of obligors. Today's is {change}, so apply it "
                "grade by grade, and not to today's portfolio as a whole."
            )
    return screen
