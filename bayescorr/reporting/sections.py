"""What the report says of one fit: its findings, tables and figures."""

import base64
import io
import json
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import matplotlib
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayescorr.classical.overview import beside
from bayescorr.data.overlap import series_of
from bayescorr.data.periods import describe_length, position
from bayescorr.data.series import Series, masked_mean
from bayescorr.display import significant
from bayescorr.errors import ModelError
from bayescorr.evaluation.checks import check
from bayescorr.evaluation.hypotheses import hypotheses
from bayescorr.evaluation.sensitivity import sensitivity
from bayescorr.findings import Findings
from bayescorr.inference.informativeness import why_rho_is_unknown
from bayescorr.inference.result import Fit
from bayescorr.inference.summary import describe
from bayescorr.model.mixing import capital_correlation
from bayescorr.model.outcomes import Outcomes
from bayescorr.reporting import plots

_MOST_PANELS = 21


@dataclass(frozen=True)
class Table:
    """A table as text. The first ``keys`` cells of a row are labels."""

    title: str
    header: list[str]
    rows: list[tuple[list[str], bool]]
    """Each row's cells, and whether to stress it."""
    keys: int
    note: str = ""


@dataclass(frozen=True)
class Picture:
    caption: str
    source: str
    wide: bool = False


@dataclass
class Section:
    name: str
    warnings: list[str] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    frames: dict[str, pd.DataFrame] = field(default_factory=dict)
    """The same tables as numbers, for export."""
    tables: dict[str, list[Table]] = field(default_factory=dict)
    pictures: list[Picture] = field(default_factory=list)


def _cell(value: Any, unit: float) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return "" if math.isnan(value) else significant(unit * value)
    return str(value)


def as_text(title: str, frame: pd.DataFrame, note: str = "", unit: float = 1.0) -> Table:
    stress = frame["flagged"].tolist() if "flagged" in frame else [False] * len(frame)
    rows = [
        (
            [
                *map(str, label if isinstance(label, tuple) else [label]),
                *(_cell(v, unit) for v in values),
            ],
            bool(flag),
        )
        for (label, *values), flag in zip(frame.astype(object).itertuples(), stress, strict=True)
    ]
    header = [str(name or "").replace("_", " ") for name in (*frame.index.names, *frame.columns)]
    return Table(title, header, rows, frame.index.nlevels, note)


def picture(
    caption: str,
    draw: Callable[[Axes], Any],
    size: tuple[float, float] = (5.2, 3.4),
    wide: bool = False,
) -> Picture:
    """An SVG image; as a data URL, nothing in it can act on the page."""
    figure, buffer = Figure(size, layout="constrained"), io.BytesIO()
    draw(figure.subplots())
    with matplotlib.rc_context({"svg.hashsalt": "bayescorr"}):
        figure.savefig(buffer, format="svg", metadata={"Date": None})
    return Picture(
        caption, "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode(), wide
    )


def _pictures(fit: Fit) -> list[Picture]:
    panel, design = fit.panel, fit._design
    buckets, crossed = len(design.bucket_labels), len(design.bucket_dims) == 2
    pictures = [picture("The systematic factor.", partial(plots.factor, fit))]
    if "pd" in fit._parameters:
        if not why_rho_is_unknown(design):
            pictures.append(picture("Asset correlation against PD.", partial(plots.rho, fit)))
        parts: list[dict[str, Any]] = (
            [{"segment": s} for s in panel.segments] if crossed and buckets > 25 else [{}]
        )
        for part in parts[:_MOST_PANELS]:
            height = max(1.3 + 0.2 * buckets / len(parts), 2.6)
            pictures.append(
                picture("Long-run PDs.", partial(plots.pds, fit, **part), (5.2, height))
            )
    pictures.append(
        picture("What the data added to the prior.", partial(plots.prior_posterior, fit))
    )
    if design.n_factors > 1 or (buckets > 1 and fit._parameters["rho"].ndim > 2):
        one_grade: dict[str, Any] = {"grade": panel.grades[-1]} if crossed and buckets > 14 else {}
        draw = partial(plots.correlation, fit, **one_grade)
        pictures.append(
            picture("Between two obligors of each pair of buckets.", draw, (7.5, 5), wide=True)
        )
    if "migration" in fit._parameters:
        pictures.append(
            picture(
                "Withdrawals are left out.", partial(plots.migration, fit), (7.5, 4.5), wide=True
            )
        )
    dim = design.bucket_dims[0] if design.bucket_dims else ""
    each: list[dict[str, Any]] = [
        {dim: label} for label in design.coords.get(dim, ()) if buckets > 1
    ]
    for part in [{}, *each][:_MOST_PANELS]:
        draw = partial(plots.rates, fit, **part)
        pictures.append(picture("Observed, against what fresh factors predict.", draw, (5.2, 2.7)))
    return pictures


def _interval(row: pd.Series, unit: float = 100, sign: str = "%") -> str:
    mean, lower, upper = (
        f"{significant(unit * row[key])}{sign}" for key in ("mean", "lower", "upper")
    )
    return f"{mean} (fixed)" if row["sd"] == 0 else f"{mean} (95% interval {lower} to {upper})"


def _range_of(summary: pd.DataFrame, name: str, subject: str) -> list[str]:
    rows = summary[summary.index.str.match(rf"{name}(\[|$)")]
    if len(rows) <= 1:
        return [f"{subject} is {_interval(row)}." for _, row in rows.iterrows()]
    ends = [
        f"{_interval(rows.loc[label])} for '{str(label)[len(name) + 1 : -1]}'"
        for label in (rows["mean"].idxmin(), rows["mean"].idxmax())
    ]
    return [f"{subject} runs from {ends[0]} to {ends[1]}."]


def _correlation_headlines(fit: Fit, summary: pd.DataFrame) -> list[str]:
    design, subject = fit._design, "The asset correlation"
    if not design.model.noise and design.model.distribution == "normal":
        between = _range_of(summary, "rho_inter", f"{subject} between labels")
        return _range_of(summary, "rho", subject) + between
    total = capital_correlation(Outcomes.of(design, fit._parameters).thinned(1000))
    table = describe(design.entry_names("rho", design.bucket_dims), total, 0.95)
    counted = "the noise" if design.model.noise else "the factor's tails"
    return _range_of(table, "rho", f"{subject} behind capital, which counts {counted},")


def _headlines(fit: Fit, summary: pd.DataFrame) -> list[str]:
    period = f"{describe_length(fit.panel.horizon_months)} period"
    found = _range_of(summary, "pd", f"The long-run PD per {period}")
    if not why_rho_is_unknown(fit._design):
        found += _correlation_headlines(fit, summary)
    for name, subject in (
        ("phi", "The factor's autocorrelation"),
        ("nu", "The t's degrees of freedom"),
        ("skew", "The factor's slant"),
    ):
        found += (
            [f"{subject}: {_interval(summary.loc[name], 1, '')}."] if name in summary.index else []
        )
    return found


def _specification(fit: Fit) -> list[Table]:
    settings = {
        k: v
        for k, v in fit._design.model.to_dict().items()
        if k not in ("priors", "description") and v not in ([], {})
    }
    choices = pd.DataFrame(
        {
            "value": {
                name: v if isinstance(v, str | bool) else json.dumps(v, ensure_ascii=False)
                for name, v in settings.items()
            }
        }
    )
    priors = pd.DataFrame({"prior": fit.priors}, dtype=object)
    record = {"data (SHA-256)": fit.panel.digest, "seed": fit.seed, **fit.sampler, **fit.versions}
    return [
        as_text("Choices", choices, fit.model.description),
        as_text(
            "Priors", priors, "Each is truncated to its parameter's range, and to any ordering."
        ),
        as_text(
            "To reproduce",
            pd.DataFrame({"value": {name: str(value) for name, value in record.items()}}),
            f"bayescorr.fit(panel, {fit.model!r}, seed={fit.seed}), with any sampler "
            "settings that were given",
        ),
    ]


def _averages_by_series(fit: Fit) -> pd.DataFrame:
    panels = {"overlapping": fit.panel}
    for panel in sorted(series_of(fit.panel), key=lambda each: position(each.periods[0])):
        panels[str(panel.periods[0])] = panel
    averages = {name: masked_mean(Series.of(panel).rate, 0) for name, panel in panels.items()}
    return pd.DataFrame(averages, Series.of(fit.panel).buckets)


def _or_reason(judge: Callable[[], Findings], columns: list[str]) -> Findings:
    """The findings; or, for an extended or adopted fit that cannot have them, the reason."""
    try:
        return judge()
    except ModelError as reason:
        empty = pd.DataFrame(columns=columns, index=pd.Index([], name="check"), dtype=float)
        return Findings.of(empty.assign(flagged=False), str(reason))


def section(name: str, fit: Fit, progress: bool | None) -> Section:
    summary, checks, claims, leaning = (
        fit.summary(),
        _or_reason(partial(check, fit, progress=progress), ["tail"]),
        hypotheses(fit),
        _or_reason(partial(sensitivity, fit), ["sensitivity"]),
    )
    result, diagnostics = Section(name, pictures=_pictures(fit)), fit.diagnostics
    result.frames = {
        "estimates": summary,
        "checks": checks,
        "hypotheses": claims,
        "sensitivity": leaning,
        "diagnostics": diagnostics.table,
    }
    result.findings = _headlines(fit, summary)
    result.warnings = [diagnostics.verdict] * (not diagnostics.ok)
    for text, is_warning in (
        (checks.verdict, checks["flagged"].any()),
        (leaning.verdict, "capital" in leaning.index[leaning["flagged"]]),
        (claims.verdict, False),
    ):
        (result.warnings if is_warning else result.findings).extend([text] * bool(text))
    result.warnings += diagnostics.notes
    result.findings += [diagnostics.verdict] * diagnostics.ok

    _, header, rows, _ = fit._view(most=len(summary))
    estimates = [
        Table(
            "Posterior",
            header,
            [(row, False) for row in rows],
            1,
            "* rests largely on the prior." * any(row[0].endswith(" *") for row in rows),
        )
    ]
    if "pd" in fit._parameters:
        result.frames["classical"] = classical = beside(fit)
        for parameter, title, note in (
            ("pd", "PD", ""),
            ("rho", "Asset correlation", classical.verdict),
        ):
            block = classical.loc[parameter].dropna(axis=1, how="all")
            estimates.append(
                as_text(f"{title} beside the classical estimates, %", block, note, 100)
            )
    if fit._design.overlaps and "pd" in fit._parameters:
        result.frames["windows"] = averages = _averages_by_series(fit)
        note = (
            "The plain average of all the windows, and of each series by the period that starts it."
        )
        estimates.append(
            as_text("Overlapping and non-overlapping averages, %", averages, note, 100)
        )
    notable = checks[
        checks["flagged"] | (checks.groupby("check")["tail"].rank(method="first") <= 3)
    ]
    worst = diagnostics.table.dropna().sort_values("ess").head(5)
    result.tables = {
        "estimates": estimates,
        "checks": [
            as_text(
                "Predictive checks",
                notable,
                "The flagged rows, and the three most extreme of each check, out of "
                f"{len(checks)}.",
            ),
            *([as_text("Hypotheses", claims)] if len(claims) else []),
            as_text(
                "Sensitivity to the prior", leaning.nlargest(8, "sensitivity"), leaning.verdict
            ),
        ],
        "diagnostics": [
            as_text(
                "The fewest effective draws",
                worst.assign(r_hat=worst["r_hat"].map("{:.3f}".format)),
                diagnostics.verdict,
            )
        ],
        "specification": _specification(fit),
    }
    return result
