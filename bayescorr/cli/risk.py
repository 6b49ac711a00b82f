"""``bayescorr long-run-average``, ``validate``, ``capital`` and ``loss``."""

import inspect
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import bayescorr as bc
from bayescorr.cli.inputs import check_outputs
from bayescorr.cli.shared import (
    PATH,
    as_plain,
    draws_option,
    finish,
    fits_from,
    json_option,
    model_option,
    read_option,
    say,
    seed_option,
)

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
_annual = click.option("--annual", is_flag=True, help="Numbered periods are years.")
_lgd_model = click.option(
    "--lgd-model",
    type=click.Choice(["fixed", "frye_jacobs"]),
    help="frye_jacobs lets the LGD rise with the default rate.",
)


def _print(tables: "dict[str, pd.DataFrame]", as_json: bool) -> None:
    from bayescorr.findings import Findings

    verdicts = [table.verdict for table in tables.values() if isinstance(table, Findings)]
    if as_json:
        plain = {name: as_plain(table) for name, table in tables.items()}
        click.echo(json.dumps(plain | {"verdict": " ".join(verdicts)}, indent=2))
        return
    for table in tables.values():
        shown = table._shown() if isinstance(table, Findings) else table
        click.echo(shown.to_string(float_format="{:,.6g}".format, na_rep="") + "\n")
    say(verdicts)


def _on_one_fit(tables_of: Callable[..., "dict[str, pd.DataFrame]"]) -> click.Command:
    """A command that fits or loads its SOURCE, and prints or writes what ``tables_of`` makes."""

    @click.argument("source")
    @model_option
    @seed_option
    @click.option("--out", type=PATH, help="Also write an .xlsx file, or a folder of CSV.")
    @json_option
    @read_option
    @draws_option
    def run(
        source: str,
        model: str | None,
        seed: int | None,
        out: Path | None,
        as_json: bool,
        read: Sequence[str],
        draws: int | None,
        **options: Any,
    ) -> None:
        models = [model] if model else []
        files = [x for x in options.values() if isinstance(x, Path)]
        check_outputs([source, *models, *map(str, files)], out)
        fits = fits_from([source], models, read, True, seed=seed, draws=draws)
        given = {name: value for name, value in options.items() if value is not None}
        tables = tables_of(*fits.values(), **given)
        _print(tables, as_json)
        if out:
            bc.export(tables, out)
        finish(fits)

    name = tables_of.__name__.replace("_", "-")
    epilog = "SOURCE is a saved fit, a file or a dataset."
    return click.command(name, help=inspect.getdoc(tables_of), epilog=epilog)(run)


@click.option("--window", nargs=2, metavar="FIRST LAST", help="Such as 2008 2018.")
@click.option("--indicator", help="The segment or covariate that tells bad years.")
@_by
@_level
@_annual
@_on_one_fit
def long_run_average(fit: "Fit", **options: Any) -> "dict[str, pd.DataFrame]":
    """Plain averages of the default rate, with their margins."""
    return {"long_run_average": bc.risk.long_run_average(fit, **options)}


@click.option("--assigned", type=_FIGURES, required=True, help="PDs: a column 'pd', by label.")
@_by
@_level
@_annual
@_on_one_fit
def validate(fit: "Fit", **options: Any) -> "dict[str, pd.DataFrame]":
    """Test assigned PDs by grade, by segment and for the portfolio."""
    return {"validation": bc.risk.validate(fit, **options)}


@click.option("--lgd", type=_FIGURES, default=0.45)
@click.option("--maturity", type=_FIGURES, default=2.5, help="In years.")
@click.option("--asset-class", default="corporate")
@click.option("--sales", type=_FIGURES, help="For sme, in millions of euros.")
@click.option("--pd-floor", type=float)
@_lgd_model
@_annual
@_on_one_fit
def capital(fit: "Fit", **options: Any) -> "dict[str, pd.DataFrame]":
    """Basel's capital per unit of exposure, beside the model's own."""
    return {"capital": bc.risk.capital(fit, **options)}


@click.option(
    "--exposure", type=_FIGURES, required=True, help="A column 'exposure', by label or by loan."
)
@click.option("--lgd", type=_FIGURES, required=True)
@click.option("--obligors", type=_FIGURES, help="By default, infinitely many.")
@_lgd_model
@_level
@_on_one_fit
def loss(fit: "Fit", **options: Any) -> "dict[str, pd.DataFrame]":
    """A portfolio's expected loss, value at risk and expected shortfall."""
    from bayescorr.findings import Findings

    result = bc.risk.loss(fit, **options)
    summary = Findings.of(
        result.summary, [f"{result._title()}, in the units of the exposures.", result.verdict]
    )
    return {"summary": summary, "contributions": result.contributions}


COMMANDS = [long_run_average, validate, capital, loss]
