"""The options, the printing and the exit statuses that commands share."""

import json
import sys
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import bayescorr as bc
from bayescorr.cli.inputs import is_saved_fit, read_panel

if TYPE_CHECKING:
    from bayescorr.results.average import Average
    from bayescorr.results.fit import Fit

REFUSED, NOT_CONVERGED, INTERRUPTED = 1, 3, 130

FILE, PATH = click.Path(dir_okay=False, path_type=Path), click.Path(path_type=Path)
COUNT = click.IntRange(min=1)
SOURCES = "SOURCES are saved fits, or a saved search; or one data file or dataset."

sources_argument = click.argument("sources", nargs=-1, required=True)
model_option = click.option(
    "--model", help="A name from 'bayescorr models', a TOML file, or a .py file with a PyMC model."
)
models_option = click.option(
    "--model", "models", multiple=True, help="A model's name or file; repeat it."
)
read_option = click.option(
    "--read",
    multiple=True,
    metavar="NAME=VALUE",
    help="Such as horizon=12: an argument of bayescorr.read, or for a rating history of "
    "bayescorr.cohorts. Repeat it.",
)
macro_option = click.option(
    "--macro", metavar="FILE", help="Series by date, to serve as covariates; or us_macro."
)
seed_option = click.option(
    "--seed", type=click.IntRange(min=0), help="The same seed gives the same draws."
)
draws_option = click.option("--draws", type=COUNT, help="Per chain.")
report_option = click.option("--report", type=FILE, help="Also write an HTML report.")
assigned_option = click.option(
    "--assigned",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="A file of PDs by label, for the report to validate.",
)
json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print JSON, with rates as fractions."
)


def say(lines: Iterable[str], aside: bool = False) -> None:
    for line in lines:
        click.echo(textwrap.fill(line, 100), err=aside)


def as_plain(table: Any) -> Any:
    return json.loads(table.to_json(orient="index", double_precision=15))


def fits_from(
    sources: Sequence[str],
    models: Sequence[str],
    read: Sequence[str],
    aside: bool,
    macro: str | None = None,
    **sampler: Any,
) -> dict[str, Any]:
    if all(map(is_saved_fit, sources)):
        if models or read or macro or any(value is not None for value in sampler.values()):
            raise click.BadParameter(
                "--model, --read, --macro and the sampler's options are for data, not saved fits."
            )
        stems = [Path(source).stem for source in sources]
        names = stems if len(set(stems)) == len(stems) else sources
        loaded = {name: bc.load(source) for name, source in zip(names, sources, strict=True)}
        if len(loaded) > 1 and not all(isinstance(each, bc.Fit) for each in loaded.values()):
            raise click.BadParameter(
                "An average or a search stands alone: it cannot be ranked among fits."
            )
        return loaded
    if len(sources) > 1:
        other = next(source for source in sources if not is_saved_fit(source))
        raise click.BadParameter(f"Give one data file, or only saved fits; {other} is not one.")
    from bayescorr.spec.model import python_file

    panel = read_panel(sources[0], read, macro)
    specifications = {
        name: name if python_file(name) else bc.Model.load(name) for name in models
    } or {"default": bc.Model()}
    say([*panel.notes, ""], aside)
    given = {name: value for name, value in sampler.items() if value is not None}
    return {name: bc.fit(panel, model, **given) for name, model in specifications.items()}


def sole_result(loaded: Any) -> "Fit | Average":
    """A search stands for the model that it chose."""
    return getattr(loaded, "best", loaded)


def write_report(subject: Any, path: Path | None, **options: Any) -> None:
    if isinstance(subject, dict) and len(subject) == 1:
        (subject,) = subject.values()
    if path:
        say([f"Wrote {bc.report(subject, path, **options)}."], aside=True)


def finish(results: Mapping[str, Any], sound: bool = True) -> None:
    fits = {name: sole_result(result) for name, result in results.items()}
    failed = {name: fit for name, fit in fits.items() if not fit.diagnostics.ok}
    say((f"{name}: {fit.diagnostics.verdict}" for name, fit in failed.items()), aside=True)
    if failed or not sound:
        sys.exit(NOT_CONVERGED)
