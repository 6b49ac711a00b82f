"""What a report is about, and the results that its chapters draw on."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from bayescorr import risk
from bayescorr.classical.overview import baselines_beside
from bayescorr.data.bucket_rates import Series, masked_mean
from bayescorr.data.overlap import series_of
from bayescorr.data.periods import position
from bayescorr.errors import ModelError
from bayescorr.findings import Findings
from bayescorr.results.access import design_of, stack_of
from bayescorr.results.average import Average
from bayescorr.results.fit import Fit
from bayescorr.results.sensitivity import sensitivity
from bayescorr.risk.book import Book
from bayescorr.risk.headline import Facilities, headline
from bayescorr.selection.checks import checked
from bayescorr.selection.comparison import compare, named_fits
from bayescorr.selection.hypotheses import hypotheses
from bayescorr.selection.search import Search, stakes
from bayescorr.simulation.stack import Stack
from bayescorr.spec.design import Design

MOST_ROWS = 25
_MOST_REFITS = 8


def _or_reason(judge: Callable[[], Findings], columns: list[str]) -> Findings:
    """The findings; or, for an extended or adopted fit that cannot have them, the reason."""
    try:
        return judge()
    except ModelError as reason:
        empty = pd.DataFrame(columns=columns, index=pd.Index([], name="check"), dtype=float)
        return Findings.of(empty.assign(flagged=False), str(reason))


@dataclass(frozen=True, eq=False)
class Judged:
    """One fit, with what can be said for and against it."""

    name: str
    fit: Fit
    progress: bool | None
    most_refits: int

    @cached_property
    def checks(self) -> Findings:
        judge = partial(
            checked, self.fit, stack_of(self.fit).sole, None, self.progress, self.most_refits
        )
        return _or_reason(judge, ["tail"])

    @cached_property
    def claims(self) -> Findings:
        return hypotheses(self.fit)

    @cached_property
    def sensitivity(self) -> Findings:
        return _or_reason(partial(sensitivity, self.fit), ["sensitivity"])

    @cached_property
    def classical(self) -> Findings | None:
        design = design_of(self.fit)
        if not design.has_pd:
            return None
        is_small = len(design.bucket_labels) <= MOST_ROWS
        return baselines_beside(self.fit, stack_of(self.fit).sole, 0.95, with_mle=is_small)

    @cached_property
    def windows(self) -> pd.DataFrame | None:
        """The plain average of all overlapping windows, and of each series by its first period."""
        if not (design_of(self.fit).overlaps and design_of(self.fit).has_pd):
            return None
        panels = {"overlapping": self.fit.panel}
        for panel in sorted(series_of(self.fit.panel), key=lambda each: position(each.periods[0])):
            panels[str(panel.periods[0])] = panel
        averages = {name: masked_mean(Series.of(panel).rate, 0) for name, panel in panels.items()}
        return pd.DataFrame(averages, Series.of(self.fit.panel).buckets)

    def frames(self) -> dict[str, pd.DataFrame | None]:
        return {
            "estimates": self.fit.summary(),
            "checks": self.checks,
            "hypotheses": self.claims,
            "sensitivity": self.sensitivity,
            "diagnostics": self.fit.diagnostics.table,
            "classical": self.classical,
            "windows": self.windows,
        }


@dataclass(frozen=True)
class Terms:
    """What the caller says of the portfolio."""

    assigned: Any
    window: Any
    indicator: Any
    lgd: Any
    maturity: Any
    asset_class: str | Mapping[str, str]
    annual: bool


class Subject:
    """The figures come from ``result``. ``main`` is that fit, or the heaviest of an average."""

    def __init__(self, given: Any, terms: Terms, progress: bool | None) -> None:
        self.terms, self.search = terms, given if isinstance(given, Search) else None
        self.average = given if isinstance(given, Average) else None
        self.ranking: Findings | None = None
        fits: Mapping[str, Fit]
        if self.search:
            fits = {name: fit for name, fit in given.fits.items() if fit is given.best}
        elif self.average:
            fits = {name: fit for name, fit in given.fits.items() if given.weights[name] > 0}
        elif len(fits := named_fits(given)) > 1:
            self.ranking = compare(fits, progress=progress)
            order = self.ranking.sort_values("reliable", ascending=False, kind="stable").index
            fits = {name: fits[name] for name in order}
        self.models = [
            Judged(name, fit, progress, 0 if rank and self.average else _MOST_REFITS)
            for rank, (name, fit) in enumerate(fits.items())
        ]
        self.main = self.models[0]
        self.result: Fit | Average = self.average or self.main.fit
        self.stack: Stack = stack_of(self.result)
        self.design: Design = design_of(self.main.fit)
        self.panel = self.main.fit.panel

    @property
    def is_annual(self) -> bool:
        months = self.panel.horizon_months
        return self.design.has_pd and (months == 12 or (months is None and self.terms.annual))

    @property
    def horizon(self) -> str:
        """As in "a one-year PD"."""
        months = 12 if self.is_annual else self.panel.horizon_months
        return {None: "one-period", 12: "one-year", 1: "one-month"}.get(months, f"{months}-month")

    @property
    def period(self) -> str:
        return "year" if self.horizon == "one-year" else "period"

    @property
    def is_long(self) -> bool:
        """Whether a table by bucket belongs in the appendix."""
        return len(self.design.bucket_labels) > MOST_ROWS

    @property
    def shares(self) -> Any:
        return self.design.portfolio_weights.ravel()

    @property
    def mix(self) -> str:
        """How the buckets are weighted, to follow a figure for the portfolio."""
        if len(self.shares) == 1:
            return ""
        is_even = self.shares.min() == self.shares.max()
        return ", all parts weighted equally" if is_even else ", at today's mix of obligors"

    @cached_property
    def facilities(self) -> Facilities:
        """The terms at which the whole page gives capital."""
        terms = self.terms
        maturity = terms.maturity if self.is_annual else 1.0  # which makes no adjustment
        return Book.of(self.design, None, terms.lgd, maturity, None, terms.asset_class).terms

    @cached_property
    def headline(self) -> dict[str, float]:
        return headline(self.stack, self.facilities)

    def _figures_of(self, fits: Mapping[str, Fit]) -> pd.DataFrame:
        figures = [headline(stack_of(fit), self.facilities) for fit in fits.values()]
        return pd.DataFrame(figures, pd.Index(list(fits), name="model"))

    @cached_property
    def candidates(self) -> Findings | None:
        """The search's table and verdict, with capital at those terms."""
        if not self.search:
            return None
        found, best = self.search.table, self.main.name
        table = found.assign(capital=self._figures_of(self.search.fits)["capital"])
        before, now = stakes(found, best), stakes(table, best)
        return Findings.of(table, [now if x == before else x for x in found._points], found._rates)

    @cached_property
    def rivals(self) -> pd.DataFrame | None:
        """Each model's headline figures, its score as ``elpd``, and whether it is ``reliable``."""
        if self.search:
            return self.candidates
        if not self.average and self.ranking is None:
            return None
        table = self._figures_of({model.name: model.fit for model in self.models})
        if self.average:  # a weight is about the exponential of a score
            weights = self.average.weights[table.index]
            return table.assign(weight=weights, elpd=np.log(weights), reliable=True)
        return table.join(self.ranking).sort_values("rank")

    @cached_property
    def averages(self) -> Findings | None:
        if not self.is_annual and self.terms.window is None:
            return None
        by = "segment" if self.panel.segments or not self.panel.grades else "grade"
        return risk.long_run_average(
            self.result,
            self.terms.window,
            by=by,
            indicator=self.terms.indicator,
            annual=self.is_annual,
        )

    @cached_property
    def capital(self) -> Findings | None:
        terms = self.terms
        if not self.is_annual:
            return None
        return risk.capital(self.result, terms.lgd, terms.maturity, terms.asset_class, annual=True)

    def _validation(self, by: str | None) -> Findings | None:
        if self.terms.assigned is None:
            return None
        return risk.validate(self.result, self.terms.assigned, annual=self.terms.annual, by=by)

    @cached_property
    def validation(self) -> Findings | None:
        return self._validation(None)

    @cached_property
    def pooled_validation(self) -> Findings | None:
        return self._validation("segment") if len(self.shares) > 1 else None

    def frames(self) -> dict[str, pd.DataFrame]:
        """Every table in full, as fractions."""
        found = {"data": self.panel.to_frame(), "comparison": self.ranking}
        found["search"] = self.candidates
        if self.average:
            found |= {"weights": self.average.weights.to_frame(), "average": self.average.summary()}
        for model in self.models:
            suffix = f" {model.name}" if len(self.models) > 1 else ""
            found |= {name + suffix: frame for name, frame in model.frames().items()}
        found |= {"long-run averages": self.averages, "capital": self.capital}
        found |= {"validation": self.validation, "validation of pools": self.pooled_validation}
        return {name: frame for name, frame in found.items() if frame is not None}
