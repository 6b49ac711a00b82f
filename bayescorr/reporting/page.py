"""One self-contained HTML file for a reviewer."""

import itertools
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2

from bayescorr.data.panel import labels_of, timeline
from bayescorr.data.periods import describe_length
from bayescorr.display import counted, listed
from bayescorr.errors import ConvergenceWarning
from bayescorr.held_warnings import held_back
from bayescorr.reporting import evidence, results
from bayescorr.reporting.appendix import appendix
from bayescorr.reporting.blocks import Chapter
from bayescorr.reporting.equations import model_blocks
from bayescorr.reporting.export import export
from bayescorr.reporting.first_screen import first_screen
from bayescorr.reporting.subject import Subject, Terms
from bayescorr.results.average import Average
from bayescorr.results.fit import Fit, warn_unless_converged
from bayescorr.results.storage import replacing
from bayescorr.selection.search import Search


def _lead(subject: Subject) -> str:
    panel = subject.panel
    kind = {"counts": "Defaults", "rates": "Default rates", "migrations": "Rating migrations"}
    parts = [counted(len(labels_of(panel, dim)), dim) for dim in panel.dims[1:]]
    unit = (
        subject.period
        if subject.period == "year"
        else f"{describe_length(panel.period_months)} period"
    )
    bucket = f"; a bucket is one {' of one '.join(panel.dims[:0:-1])}" if parts else ""
    if timeline(panel).windows > 1:
        unit = f"overlapping {subject.horizon} window"
    return (
        f"{kind[panel.kind]}{f' of {listed(parts)}' if parts else ''} in "
        f"{counted(len(panel.periods), unit)}, {panel.periods[0]} to {panel.periods[-1]}. Source: "
        f"{panel.source}. PD is the probability of default{bucket}."
    )


def _chapters(subject: Subject) -> list[Chapter]:
    title = "The heaviest model" if subject.average else "The model"
    chapters = [
        results.estimates(subject),
        results.averages(subject),
        results.validation(subject),
        results.capital(subject),
        evidence.fit_to_history(subject),
        evidence.choice(subject),
        Chapter("model", title, model_blocks(subject.main.fit)),
        evidence.computation(subject),
    ]
    return [*filter(None, chapters), *appendix(subject)]


def report(
    fits: Fit | Search | Average | Mapping[str, Fit] | Sequence[Fit],
    path: str | os.PathLike[str],
    *,
    title: str = "Default probabilities and asset correlations",
    tables: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    assigned: Any = None,
    window: Any = None,
    indicator: Any = None,
    lgd: Any = 0.45,
    maturity: Any = 2.5,
    asset_class: str | Mapping[str, str] = "corporate",
    annual: bool = False,
) -> Path:
    """Write a report for a reviewer, and return its path. It works offline and prints well.

    Parameters
    ----------
    fits : a fit, a search, an average, or several fits to one panel
        Of several, the figures are those of the best that converged.
    tables : path, optional
        Also write every table in full, to an ``.xlsx`` file or a folder; see `bayescorr.export`.
    assigned : optional
        PDs to validate, as `bayescorr.risk.validate` takes them.
    window, indicator : optional
        As for `bayescorr.risk.long_run_average`.
    lgd, maturity, asset_class, annual
        As for `bayescorr.risk.capital`.
    """
    terms = Terms(assigned, window, indicator, lgd, maturity, asset_class, annual)
    with replacing(path) as scratch, held_back(ConvergenceWarning) as doubts:
        subject = Subject(fits, terms, progress)
        screen, chapters = first_screen(subject), _chapters(subject)
        frames = {} if tables is None else subject.frames()
        failed = [model for model in subject.models if not model.fit.diagnostics.ok]
        alarms = [f"{model.name}: {model.fit.diagnostics.verdict}" for model in failed]
        templates = jinja2.Environment(
            loader=jinja2.FileSystemLoader(Path(__file__).parent),
            autoescape=True,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        page = templates.get_template("report.html").render(
            title=title,
            lead=_lead(subject),
            alarms=alarms + sorted({text for text in doubts if "NOT CONVERGED" not in text}),
            screen=screen,
            chapters=chapters,
            kind=lambda block: type(block).__name__,
            numbers={name: itertools.count(1).__next__ for name in ("Table", "Picture")},
        )
        scratch.write_text(page, encoding="utf-8")
    for model in failed:
        warn_unless_converged(model.fit)
    if tables is not None:
        export(frames, tables)
    return Path(path)
