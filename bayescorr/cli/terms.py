"""The options that say what is known of a portfolio, for `bayescorr.risk` and the report."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click

import bayescorr as bc
from bayescorr.cli.inputs import file_or_table, is_saved_fit, named_values, read_panel
from bayescorr.cli.shared import COUNT, sole_result


class _NumberOrFile(click.ParamType):
    name = "number|file"

    def convert(self, value: Any, param: Any, ctx: Any) -> float | Path:
        try:
            return float(value)
        except (TypeError, ValueError):
            if not Path(value).expanduser().is_file():
                raise FileNotFoundError(f"{value} is neither a number nor a file.") from None
            return Path(value)


def _together(*options: Any) -> Any:
    def decorate(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


FIGURES = _NumberOrFile()
ASSIGNED, EXPOSURE = "PDs: a column 'pd', by label.", "A column 'exposure', by label or by loan."

add_on = click.option(
    "--add-on", multiple=True, metavar="A=0.1", help="For category A or B; repeat it."
)
annual = click.option("--annual", is_flag=True, help="Numbered periods are years.")
assigned = click.option("--assigned", type=FIGURES, help=ASSIGNED)
indicator = click.option("--indicator", help="The segment or covariate that tells bad years.")
level = click.option("--level", type=float, help="A probability, such as 0.95.")
lgd_model = click.option(
    "--lgd-model",
    type=click.Choice(["fixed", "frye_jacobs"]),
    help="frye_jacobs lets the LGD rise with the default rate.",
)
window = _together(
    click.option("--window", nargs=2, metavar="FIRST LAST", help="Such as 2008 2018."),
    click.option(
        "--cyclicality-cap", type=float, help="The most of an inferred change that is migration."
    ),
)
loans = _together(
    click.option("--lgd", type=FIGURES, default=0.45),
    click.option("--maturity", type=FIGURES, default=2.5, help="In years."),
    click.option(
        "--asset-class",
        multiple=True,
        default=["corporate"],
        metavar="[SEGMENT=]CLASS",
        help="Such as mortgage; or repeat it for each segment.",
    ),
    click.option("--exposure", type=FIGURES, help=EXPOSURE),
    click.option("--sales", type=FIGURES, help="For sme, in millions of euros."),
    click.option("--pd-floor", type=float),
    lgd_model,
)
outlook = _together(
    click.option("--periods", type=COUNT, help="To forecast; by default 5."),
    click.option("--scenarios", multiple=True, metavar="FILE", help="Or us_scenarios; repeat it."),
    click.option("--weight", multiple=True, metavar="SCENARIO=0.7", help="Repeat it for each."),
    click.option("--migrations", metavar="SOURCE", help="Along which survivors move."),
    click.option("--read-migrations", multiple=True, metavar="NAME=VALUE", help="As --read."),
)


def as_arguments(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that were given, as the functions take them."""
    given = {name: value for name, value in options.items() if value not in (None, ())}
    if classes := given.get("asset_class"):
        is_one = not any("=" in each for each in classes)
        given["asset_class"] = classes[-1] if is_one else named_values(classes, "--asset-class")
    if "add_on" in given:
        given["add_ons"] = named_values(given.pop("add_on"), "--add-on", ["A", "B"])
    if "weight" in given:
        given["weights"] = named_values(given.pop("weight"), "--weight")
    if "scenarios" in given:
        given["scenarios"] = [*map(file_or_table, given["scenarios"])]
    settings = given.pop("read_migrations", ())
    if source := given.get("migrations"):
        is_fit = is_saved_fit(source)
        given["migrations"] = (
            sole_result(bc.load(source)) if is_fit else read_panel(source, settings)
        )
    return given


def files_in(options: Mapping[str, Any]) -> list[str]:
    """Those that no output may replace."""
    values = [x for each in options.values() for x in (each if isinstance(each, tuple) else [each])]
    return [str(x) for x in values if isinstance(x, Path | str) and os.path.isfile(x)]
