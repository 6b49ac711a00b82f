"""``bayescorr fit``, ``compare``, ``report``, ``models`` and ``study``."""

import io
import json
import sys
import textwrap
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import bayescorr as bc
from bayescorr.cli.inputs import check_outputs, is_saved_fit, read_panel, read_study
from bayescorr.errors import ConvergenceWarning, DataWarning

if TYPE_CHECKING:
    from bayescorr.inference.result import Fit

REFUSED, NOT_CONVERGED = 1, 3

app = typer.Typer(
    help="Long-run default probabilities and asset correlations, with honest uncertainty.\n\n"
    "The exit status is 0 on success, 1 for bad input, 2 for bad usage, and 3 if a fit "
    "did not converge.",
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)

Sources = Annotated[list[str], typer.Argument(help="Saved fits; or one data file or dataset.")]
Models = Annotated[
    list[str] | None, typer.Option("--model", help="A model's name or file; repeat it.")
]
Read = Annotated[
    list[str] | None,
    typer.Option("--read", metavar="NAME=VALUE", help="An argument of bayescorr.read; repeat it."),
]
Seed = Annotated[int | None, typer.Option(min=0, help="The same seed gives the same draws.")]
Draws = Annotated[int | None, typer.Option(min=1, help="Per chain.")]
Report = Annotated[Path | None, typer.Option(dir_okay=False, help="Also write an HTML report.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, with rates as fractions.")]


def _say(lines: Iterable[str], aside: bool = False) -> None:
    for line in lines:
        typer.echo(textwrap.fill(line, 100), err=aside)


def _plain(table: Any) -> Any:
    return json.loads(table.to_json(orient="index", double_precision=15))


def _fits(
    sources: list[str], models: list[str], read: list[str], aside: bool, **sampler: Any
) -> "dict[str, Fit]":
    if all(map(is_saved_fit, sources)):
        if models or read or any(value is not None for value in sampler.values()):
            raise typer.BadParameter(
                "--model, --read and the sampler's options are for data, not saved fits."
            )
        stems = [Path(source).stem for source in sources]
        names = stems if len(set(stems)) == len(stems) else sources
        return {name: bc.load(source) for name, source in zip(names, sources, strict=True)}
    if len(sources) > 1:
        other = next(source for source in sources if not is_saved_fit(source))
        raise typer.BadParameter(f"Give one data file, or only saved fits; {other} is not one.")
    panel = read_panel(sources[0], read)
    specifications = {name: bc.Model.load(name) for name in models} or {"default": bc.Model()}
    _say([*panel.notes, ""], aside)
    given = {name: value for name, value in sampler.items() if value is not None}
    return {name: bc.fit(panel, model, **given) for name, model in specifications.items()}


def _write_report(fits: "dict[str, Fit]", path: Path | None, tables: Path | None = None) -> None:
    if path:
        _say([f"Wrote {bc.report(fits, path, tables=tables)}."], aside=True)


def _finish(fits: "dict[str, Fit]", sound: bool = True) -> None:
    failed = {name: fit for name, fit in fits.items() if not fit.diagnostics.ok}
    _say((f"{name}: {fit.diagnostics.verdict}" for name, fit in failed.items()), aside=True)
    if failed or not sound:
        raise typer.Exit(NOT_CONVERGED)


@app.command()
def fit(
    data: Annotated[str, typer.Argument(help="A file, or the name of a bundled dataset.")],
    model: Annotated[
        str | None, typer.Option(help="A name from 'bayescorr models', or a TOML file.")
    ] = None,
    seed: Seed = None,
    out: Annotated[
        Path | None, typer.Option(dir_okay=False, help="Save the fit, as netCDF.")
    ] = None,
    report: Report = None,
    as_json: AsJson = False,
    read: Read = None,
    draws: Draws = None,
    tune: Annotated[int | None, typer.Option(min=1, help="Per chain.")] = None,
    chains: Annotated[int | None, typer.Option(min=1)] = None,
    target_accept: Annotated[
        float | None, typer.Option(help="Nearer 1 means smaller steps.")
    ] = None,
) -> None:
    """Fit a model, and print its estimates and a verdict on convergence."""
    models = [model] if model else []
    check_outputs([data, *models], out, report)
    sampler = {
        "seed": seed,
        "draws": draws,
        "tune": tune,
        "chains": chains,
        "target_accept": target_accept,
    }
    fits = _fits([data], models, read or [], as_json, **sampler)
    (result,) = fits.values()
    if as_json:
        found = result.diagnostics
        output = {
            "data": {
                "source": result.panel.source,
                "digest": result.panel.digest,
                "period_months": result.panel.period_months,
                "notes": result.panel.notes,
            },
            "model": result.model.to_dict(),
            "seed": result.seed,
            "summary": _plain(result.summary()),
            "diagnostics": {
                name: getattr(found, name)
                for name in ("ok", "verdict", "divergences", "prior_driven", "notes")
            },
        }
        typer.echo(json.dumps(output, indent=2))
    else:
        typer.echo(result)
    if out:
        result.save(out)
    _write_report(fits, report)
    _finish(fits)


@app.command()
def compare(
    sources: Sources,
    models: Models = None,
    seed: Seed = None,
    method: Annotated[str, typer.Option(help="loo, or lfo to predict from the past only.")] = "loo",
    report: Report = None,
    as_json: AsJson = False,
    read: Read = None,
    draws: Draws = None,
) -> None:
    """Rank models by how well they predict a period that they have not seen."""
    if max(len(set(sources)), len(set(models or []))) < 2:
        raise typer.BadParameter("Give two or more saved fits, or data and --model twice or more.")
    check_outputs([*sources, *(models or [])], report)
    fits = _fits(sources, models or [], read or [], as_json, seed=seed, draws=draws)
    table = bc.compare(fits, method=method)
    if as_json:
        typer.echo(json.dumps({"models": _plain(table), "verdict": table.verdict}, indent=2))
    else:
        typer.echo(table.to_string(float_format="{:.2f}".format))
        _say(["", table.verdict])
    _write_report(fits, report)
    _finish(fits, bool(table["reliable"].all()))


@app.command()
def report(
    sources: Sources,
    out: Annotated[Path, typer.Option(dir_okay=False, help="The HTML file.")] = Path("report.html"),
    tables: Annotated[
        Path | None, typer.Option(help="Also write an .xlsx file, or a folder of CSV.")
    ] = None,
    models: Models = None,
    seed: Seed = None,
    read: Read = None,
    draws: Draws = None,
) -> None:
    """Write a self-contained HTML report on one fit or several."""
    check_outputs([*sources, *(models or [])], out, tables)
    fits = _fits(sources, models or [], read or [], False, seed=seed, draws=draws)
    _write_report(fits, out, tables)
    _finish(fits)


@app.command()
def models(
    name: Annotated[str | None, typer.Argument(help="Print this model's file.")] = None,
) -> None:
    """List the bundled models."""
    from bayescorr.model.spec import bundled_models

    files = bundled_models()
    if name is not None:
        bc.Model.load(name)
        typer.echo(files.get(name, Path(name)).read_text(encoding="utf-8"), nl=False)
        return
    for each in files:
        typer.echo(f"{each:{max(map(len, files))}}  {bc.Model.load(each).description}")


@app.command()
def study(
    design: Annotated[Path, typer.Argument(exists=True, dir_okay=False, help="A TOML file.")],
    workers: Annotated[int | None, typer.Option(min=1, help="Local processes.")] = None,
    scheduler: Annotated[str | None, typer.Option(help="A Dask scheduler's address.")] = None,
    checkpoint: Annotated[
        Path | None, typer.Option(help="Keeps progress; run again to resume.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="Write an .xlsx file, or a folder of CSV.")
    ] = None,
) -> None:
    """Compare estimators on synthetic panels."""
    check_outputs([str(design)], checkpoint, out)
    result = bc.studies.monte_carlo(
        **read_study(design), workers=workers, client=scheduler, checkpoint=checkpoint
    )
    typer.echo(result.summary().to_string(float_format="{:.4g}".format, na_rep=""))
    _say(
        f"{count} times: {error}"
        for error, count in result.failures["error"].value_counts().items()
    )
    if out:
        bc.export(
            {
                "summary": result.summary(),
                "estimates": result.estimates,
                "failures": result.failures,
            },
            out,
        )


def main() -> None:
    """Run a command; bad input gets its message and no traceback."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a label may not fit the console
    try:
        with warnings.catch_warnings():
            # Each command prints the verdict and the panel's notes itself.
            warnings.simplefilter("ignore", ConvergenceWarning)
            warnings.simplefilter("ignore", DataWarning)
            app(prog_name="bayescorr")
    except (ValueError, OSError, ImportError) as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(REFUSED)
