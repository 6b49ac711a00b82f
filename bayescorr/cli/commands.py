"""``bayescorr fit``, ``compare``, ``report``, ``models`` and ``study``."""

import io
import json
import sys
import textwrap
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import bayescorr as bc
from bayescorr.cli.inputs import check_outputs, is_saved_fit, read_panel, read_study
from bayescorr.errors import ConvergenceWarning, DataWarning

if TYPE_CHECKING:
    from bayescorr.inference.result import Fit

REFUSED, NOT_CONVERGED, INTERRUPTED = 1, 3, 130

_FILE, _PATH = click.Path(dir_okay=False, path_type=Path), click.Path(path_type=Path)
_COUNT = click.IntRange(min=1)
_SOURCES = "SOURCES are saved fits; or one data file or dataset."

_sources = click.argument("sources", nargs=-1, required=True)
_models = click.option(
    "--model", "models", multiple=True, help="A model's name or file; repeat it."
)
_read = click.option(
    "--read",
    multiple=True,
    metavar="NAME=VALUE",
    help="Such as horizon=12: an argument of bayescorr.read, or for a rating history of "
    "bayescorr.cohorts. Repeat it.",
)
_seed = click.option(
    "--seed", type=click.IntRange(min=0), help="The same seed gives the same draws."
)
_draws = click.option("--draws", type=_COUNT, help="Per chain.")
_report = click.option("--report", type=_FILE, help="Also write an HTML report.")
_json = click.option("--json", "as_json", is_flag=True, help="Print JSON, with rates as fractions.")


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:  # click would exit with 1, which means bad input here
            sys.exit(INTERRUPTED)


@click.group(cls=_Commands, context_settings={"show_default": True})
def app() -> None:
    """Long-run default probabilities and asset correlations, with honest uncertainty.

    The exit status is 0 on success, 1 for bad input, 2 for bad usage, and 3 if a fit did not
    converge.
    """


def _say(lines: Iterable[str], aside: bool = False) -> None:
    for line in lines:
        click.echo(textwrap.fill(line, 100), err=aside)


def _plain(table: Any) -> Any:
    return json.loads(table.to_json(orient="index", double_precision=15))


def _fits(
    sources: Sequence[str], models: Sequence[str], read: Sequence[str], aside: bool, **sampler: Any
) -> "dict[str, Fit]":
    if all(map(is_saved_fit, sources)):
        if models or read or any(value is not None for value in sampler.values()):
            raise click.BadParameter(
                "--model, --read and the sampler's options are for data, not saved fits."
            )
        stems = [Path(source).stem for source in sources]
        names = stems if len(set(stems)) == len(stems) else sources
        return {name: bc.load(source) for name, source in zip(names, sources, strict=True)}
    if len(sources) > 1:
        other = next(source for source in sources if not is_saved_fit(source))
        raise click.BadParameter(f"Give one data file, or only saved fits; {other} is not one.")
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
        sys.exit(NOT_CONVERGED)


@app.command()
@click.argument("data")
@click.option("--model", help="A name from 'bayescorr models', or a TOML file.")
@_seed
@click.option("--out", type=_FILE, help="Save the fit, as netCDF.")
@_report
@_json
@_read
@_draws
@click.option("--tune", type=_COUNT, help="Per chain.")
@click.option("--chains", type=_COUNT)
@click.option("--target-accept", type=float, help="Nearer 1 means smaller steps.")
def fit(
    data: str,
    model: str | None,
    out: Path | None,
    report: Path | None,
    as_json: bool,
    read: Sequence[str],
    **sampler: Any,
) -> None:
    """Fit a model, and print its estimates and a verdict.

    DATA is a file, or the name of a bundled dataset.
    """
    models = [model] if model else []
    check_outputs([data, *models], out, report)
    fits = _fits([data], models, read, as_json, **sampler)
    (result,) = fits.values()
    if as_json:
        found = result.diagnostics
        output = {
            "data": {
                "source": result.panel.source,
                "digest": result.panel.digest,
                "period_months": result.panel.period_months,
                "horizon_months": result.panel.horizon_months,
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
        click.echo(json.dumps(output, indent=2))
    else:
        click.echo(result)
    if out:
        result.save(out)
    _write_report(fits, report)
    _finish(fits)


@app.command(epilog=_SOURCES)
@_sources
@_models
@_seed
@click.option("--method", default="loo", help="loo, or lfo to predict from the past only.")
@_report
@_json
@_read
@_draws
def compare(
    sources: Sequence[str],
    models: Sequence[str],
    method: str,
    report: Path | None,
    as_json: bool,
    read: Sequence[str],
    **sampler: Any,
) -> None:
    """Rank models by how well they predict an unseen period."""
    if max(len(set(sources)), len(set(models))) < 2:
        raise click.BadParameter("Give two or more saved fits, or data and --model twice or more.")
    check_outputs([*sources, *models], report)
    fits = _fits(sources, models, read, as_json, **sampler)
    table = bc.compare(fits, method=method)
    if as_json:
        click.echo(json.dumps({"models": _plain(table), "verdict": table.verdict}, indent=2))
    else:
        click.echo(table.to_string(float_format="{:.2f}".format))
        _say(["", table.verdict])
    _write_report(fits, report)
    _finish(fits, bool(table["reliable"].all()))


@app.command(epilog=_SOURCES)
@_sources
@click.option("--out", type=_FILE, default="report.html", help="The HTML file.")
@click.option("--tables", type=_PATH, help="Also write an .xlsx file, or a folder of CSV.")
@_models
@_seed
@_read
@_draws
def report(
    sources: Sequence[str],
    out: Path,
    tables: Path | None,
    models: Sequence[str],
    read: Sequence[str],
    **sampler: Any,
) -> None:
    """Write a self-contained HTML report on one fit or several."""
    check_outputs([*sources, *models], out, tables)
    fits = _fits(sources, models, read, False, **sampler)
    _write_report(fits, out, tables)
    _finish(fits)


@app.command()
@click.argument("name", required=False)
def models(name: str | None) -> None:
    """List the bundled models, or print the file of the one named."""
    from bayescorr.model.spec import bundled_models

    files = bundled_models()
    if name is not None:
        bc.Model.load(name)
        click.echo(files.get(name, Path(name)).read_text(encoding="utf-8"), nl=False)
        return
    for each in files:
        click.echo(f"{each:{max(map(len, files))}}  {bc.Model.load(each).description}")


@app.command()
@click.argument("design", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--workers", type=_COUNT, help="Local processes.")
@click.option("--scheduler", help="A Dask scheduler's address.")
@click.option("--checkpoint", type=_PATH, help="Keeps progress; run again to resume.")
@click.option("--out", type=_PATH, help="Write an .xlsx file, or a folder of CSV.")
def study(
    design: Path,
    workers: int | None,
    scheduler: str | None,
    checkpoint: Path | None,
    out: Path | None,
) -> None:
    """Compare estimators on synthetic panels. DESIGN is a TOML file."""
    check_outputs([str(design)], checkpoint, out)
    result = bc.studies.monte_carlo(
        **read_study(design), workers=workers, client=scheduler, checkpoint=checkpoint
    )
    click.echo(result.summary().to_string(float_format="{:.4g}".format, na_rep=""))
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
        click.echo(f"Error: {error}", err=True)
        sys.exit(REFUSED)
