"""The commands for the functions in `bayescorr.risk`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import bayescorr as bc
from bayescorr.cli.inputs import (
    check_outputs,
    file_or_table,
    is_saved_fit,
    named_values,
    read_panel,
)
from bayescorr.cli.shared import COUNT, finish, json_option, macro_option, read_option, say
from bayescorr.cli.tables import give, on_one_fit, out_option

if TYPE_CHECKING:
    import pandas as pd

    from bayescorr.results.fit import Fit


class _NumberOrFile(click.ParamType):
    name = "number|file"

    def convert(self, value: Any, param: Any, ctx: Any) -> float | Path:
        try:
            return float(value)
        except (TypeError, ValueError):
            if not Path(value).expanduser().is_file():
                raise FileNotFoundError(f"{value} is neither a number nor a file.") from None
            return Path(value)


_FIGURES = _NumberOrFile()
_by = click.option("--by", type=click.Choice(["segment", "grade", "bucket"]), help="The rows.")
_level = click.option("--level", type=float, help="A probability, such as 0.95.")
_ASSIGNED = "PDs: a column 'pd', by label."
_EXPOSURE = "A column 'exposure', by label or by loan."
_assigned = click.option("--assigned", type=_FIGURES, help=_ASSIGNED)
_window = click.option("--window", nargs=2, metavar="FIRST LAST", help="Such as 2008 2018.")
_cap = click.option(
    "--cyclicality-cap", type=float, help="The most of an inferred change that is migration."
)
_annual = click.option("--annual", is_flag=True, help="Numbered periods are years.")
_lgd_model = click.option(
    "--lgd-model",
    type=click.Choice(["fixed", "frye_jacobs"]),
    help="frye_jacobs lets the LGD rise with the default rate.",
)


@_window
@_cap
@click.option("--indicator", help="The segment or covariate that tells bad years.")
@_by
@_level
@_annual
@on_one_fit
def long_run_average(fit: "Fit", **options: Any) -> "dict[str, pd.DataFrame]":
    """Plain averages of the default rate, with their margins."""
    return {"long_run_average": bc.risk.long_run_average(fit, **options)}


@click.option("--assigned", type=_FIGURES, required=True, help=_ASSIGNED)
@_by
@_level
@_annual
@on_one_fit
def validate(fit: "Fit", **options: Any) -> "dict[str, pd.DataFrame]":
    """Test assigned PDs by grade, by segment and for the portfolio."""
    return {"validation": bc.risk.validate(fit, **options)}


@click.option("--lgd", type=_FIGURES, default=0.45)
@click.option("--maturity", type=_FIGURES, default=2.5, help="In years.")
@click.option(
    "--asset-class",
    multiple=True,
    default=["corporate"],
    metavar="[SEGMENT=]CLASS",
    help="Such as mortgage; or repeat it for each segment.",
)
@click.option("--exposure", type=_FIGURES, help=_EXPOSURE)
@_assigned
@click.option("--sales", type=_FIGURES, help="For sme, in millions of euros.")
@click.option("--pd-floor", type=float)
@_lgd_model
@_annual
@on_one_fit
def capital(fit: "Fit", asset_class: Sequence[str], **options: Any) -> "dict[str, pd.DataFrame]":
    """Basel's capital beside the model's own: per unit of exposure, and in money."""
    is_one = not any("=" in each for each in asset_class)
    classes = asset_class[-1] if is_one else named_values(asset_class, "--asset-class")
    return {"capital": bc.risk.capital(fit, asset_class=classes, **options)}


@click.option("--exposure", type=_FIGURES, required=True, help=_EXPOSURE)
@click.option("--lgd", type=_FIGURES, required=True)
@click.option("--obligors", type=_FIGURES, help="By default, infinitely many.")
@_lgd_model
@_level
@on_one_fit
def loss(fit: "Fit", **options: Any) -> "dict[str, pd.DataFrame]":
    """A portfolio's expected loss, value at risk and expected shortfall."""
    from bayescorr.findings import Findings

    result = bc.risk.loss(fit, **options)
    summary = Findings.of(
        result.summary, [f"{result._title()}, in the units of the exposures.", result.verdict]
    )
    return {"summary": summary, "contributions": result.contributions}


@_assigned
@_window
@click.option("--add-on", multiple=True, metavar="A=0.1", help="For category A or B; repeat it.")
@_cap
@_level
@_annual
@on_one_fit
def master_scale(
    fit: "Fit", add_on: Sequence[str] = (), **options: Any
) -> "dict[str, pd.DataFrame]":
    """A PD for each grade, calibrated to the long-run average, with its margin."""
    import pandas as pd

    add_ons = named_values(add_on, "--add-on", ["A", "B"])
    table = bc.risk.master_scale(fit, add_ons=add_ons, **options)
    if fit.panel.segments and fit.panel.grades:  # so that the file can serve as --assigned
        labels = fit.panel.segments, fit.panel.grades
        table.index = pd.MultiIndex.from_product(labels, names=["segment", "grade"])
    return {"master_scale": table}


@on_one_fit
def cyclicality(fit: "Fit") -> "dict[str, pd.DataFrame]":
    """How much of the swings in the default rate shows as migration."""
    return {"cyclicality": bc.risk.cyclicality(fit)}


@click.option("--periods", type=COUNT, default=5)
@click.option("--stress", type=float, help="The first period's factor; -3.09 is one in 1,000.")
@click.option("--scenarios", multiple=True, metavar="FILE", help="Or us_scenarios; repeat it.")
@click.option("--weight", multiple=True, metavar="SCENARIO=0.7", help="Repeat it for each.")
@click.option("--migrations", metavar="SOURCE", help="Along which survivors move.")
@click.option("--read-migrations", multiple=True, metavar="NAME=VALUE", help="As --read.")
@on_one_fit
def forecast(
    fit: "Fit",
    scenarios: Sequence[str] = (),
    weight: Sequence[str] = (),
    migrations: str | None = None,
    read_migrations: Sequence[str] = (),
    **options: Any,
) -> "dict[str, pd.DataFrame]":
    """PDs for the coming periods, and over a lifetime."""
    from bayescorr.findings import Findings

    if migrations:
        is_fit = is_saved_fit(migrations)
        options["migrations"] = (
            bc.load(migrations) if is_fit else read_panel(migrations, read_migrations)
        )
    tables, weights = [*map(file_or_table, scenarios)], named_values(weight, "--weight")
    found = bc.risk.forecast(fit, scenarios=tables or None, weights=weights or None, **options)
    if found.scenarios is None:
        return {"forecast": found.table}
    return {"scenarios": Findings.of(found.scenarios, "", found.table), "forecast": found.table}


@click.command(epilog="FIT is a saved fit. DATA is a file or a dataset that has later periods.")
@click.argument("fit", type=click.Path(exists=True, dir_okay=False))
@click.argument("data")
@_assigned
@_by
@_level
@macro_option
@out_option
@json_option
@read_option
def backtest(
    fit: str,
    data: str,
    macro: str | None,
    out: Path | None,
    as_json: bool,
    read: Sequence[str],
    **options: Any,
) -> None:
    """Judge last year's fit by this year's data: a bad year, or a wrong PD?"""
    given = {name: value for name, value in options.items() if value is not None}
    check_outputs([fit, data, *map(str, filter(None, [macro, given.get("assigned")]))], out)
    earlier, panel = bc.load(fit), read_panel(data, read, macro)
    say([*panel.notes, ""], aside=True)
    give({"backtest": bc.risk.backtest(earlier, panel, **given)}, as_json, out)
    finish({fit: earlier})


COMMANDS = [
    long_run_average,
    master_scale,
    cyclicality,
    validate,
    backtest,
    forecast,
    capital,
    loss,
]
