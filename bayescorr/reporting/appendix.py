"""The long tables, the data, and what it takes to reproduce the fit."""

from collections.abc import Iterator
from functools import partial

from bayescorr.data.panel import overview_of
from bayescorr.reporting import plots
from bayescorr.reporting.blocks import (
    Block,
    Chapter,
    Points,
    Table,
    between,
    cell,
    picture,
    table_of,
)
from bayescorr.reporting.equations import MEANINGS, model_blocks
from bayescorr.reporting.evidence import check_row
from bayescorr.reporting.results import capital_table, pd_table, validation_table
from bayescorr.reporting.subject import Judged, Subject
from bayescorr.results.summary import IN_PERCENT, NOT_PRINTED

_OF_PD = {
    "posterior": "This model",
    "mle": "Maximum likelihood",
    "average": "Long-run average",
    "mode": "Miu-Ozdemir, mode",
    "gls": "Miu-Ozdemir, weighted",
    "finite": "Miu-Ozdemir, finite portfolio",
    "kupiec": "Kupiec",
    "pluto_tasche": "Pluto-Tasche bound",
}
_OF_RHO = {
    "posterior": "This model",
    "mle": "Maximum likelihood",
    "gordy": "Variance of rates",
    "gordy_asymptotic": "The same, uncorrected",
    "joint": "Joint defaults",
    "joint_biased": "The same, uncorrected",
    "kupiec": "Kupiec",
}
_MOST_FAILED_ROWS = 60


def _parameters(model: Judged, with_pds: bool) -> Table:
    rows = []
    for label, row in model.fit.summary().iterrows():
        name, _, entry = str(label).removesuffix("]").partition("[")
        if name not in NOT_PRINTED and (with_pds or name != "pd"):
            is_rate = name in IN_PERCENT
            estimate = cell(row["mean"], is_rate)
            span = between(row["lower"], row["upper"], is_rate)
            median = cell(row["median"], is_rate)
            rows.append([MEANINGS.get(name, name), entry, estimate, median, span])
    title = f"Posterior of {model.name}" if with_pds else "Posterior of the other parameters"
    reading = "Each parameter's mean, median and interval, given the data."
    return Table(title, reading, ["Parameter", "Of", "Mean", "Median", "95% interval"], rows, 2)


def _long_tables(subject: Subject) -> Iterator[Block]:
    main = subject.main
    if subject.is_long and subject.design.has_pd:
        yield pd_table(subject, None)
    if subject.is_long and subject.validation is not None:
        yield validation_table("Assigned PDs, one by one", subject.validation)
    if subject.is_long and subject.capital is not None:
        yield capital_table(subject, subject.capital, None)
    yield _parameters(main, with_pds=bool(subject.average))
    caption = "What the data added: one asset correlation before (prior) and after (posterior)."
    yield picture(caption, partial(plots.prior_posterior, main.fit), (5.6, 2.4))
    if len(failed := main.checks[main.checks["flagged"]].nsmallest(_MOST_FAILED_ROWS, "tail")) > 1:
        rows = [check_row(subject, key, row) for key, row in failed.iterrows()]
        header = ["Feature", "Of", "Observed", "Model's 95% range"]
        yield Table(
            "Failed checks", f"The worst first, up to {_MOST_FAILED_ROWS}.", header, rows, 2
        )
    if (classical := main.classical) is not None:
        reading = "The literature's estimators on the same data. Most see one bucket at a time."
        yield table_of(
            "PD by other methods", f"{reading} {classical.verdict}", classical.loc["pd"], _OF_PD
        )
        rho = classical.loc["rho"]
        shared = [
            name for name in _OF_RHO if name in rho and len(rho) > 1 and rho[name].nunique() == 1
        ]
        if shared:
            each = (f"{_OF_RHO[name]} {cell(rho[name].max())}" for name in shared)
            reading += f" One figure for all buckets: {'; '.join(each)}."
        own = {name: heading for name, heading in _OF_RHO.items() if name not in shared}
        reading += " The uncorrected methods take chance for correlation where obligors are few."
        yield table_of("Asset correlation by other methods", reading, rho, own)
    for other in subject.models[1:]:
        checks, problems = other.checks.verdict, other.fit.diagnostics.verdict
        yield Points(f"The model {other.name}", [checks, problems, *other.fit.diagnostics.notes])
        yield from model_blocks(other.fit, other.name)
        yield _parameters(other, with_pds=True)


def _record(subject: Subject) -> Iterator[Block]:
    fit, (header, rows) = subject.main.fit, overview_of(subject.panel)
    yield Points("How the data were read", subject.panel.notes)
    if "rate" in header[-1]:  # migrations without a default state have none
        header[-1] = "average default rate"
        rows = [[*row[:-1], "" if row[-1] == "n/a" else f"{row[-1]}%"] for row in rows]
    header = [name.capitalize() for name in header]
    yield Table("The data", "Totals over all the periods.", header, rows)
    settings = ", ".join(f"{name}={value}" for name, value in fit.sampler.items())
    record = {"Data (SHA-256)": fit.panel.digest, "Model": repr(fit.model), "Seed": str(fit.seed)}
    record |= {"Sampler": settings, "Versions": ", ".join(map(" ".join, fit.versions.items()))}
    reading = "The same data, model, seed, settings and versions give the same figures."
    yield Table(
        "To reproduce", reading, ["Item", "Value"], [*map(list, record.items())], 1, (), {1}
    )


def appendix(subject: Subject) -> list[Chapter]:
    return [
        Chapter("tables", "Appendix: further tables", list(_long_tables(subject))),
        Chapter("data", "Appendix: data and reproduction", list(_record(subject))),
    ]
