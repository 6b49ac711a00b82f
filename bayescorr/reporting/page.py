"""One self-contained HTML file for a reviewer."""

import os
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

import jinja2

from bayescorr.errors import ConvergenceWarning
from bayescorr.evaluation.comparison import compare, named_fits
from bayescorr.inference.result import Fit, warn_unless_converged
from bayescorr.inference.storage import replacing
from bayescorr.reporting import plots
from bayescorr.reporting.export import export
from bayescorr.reporting.sections import Table, as_text, picture, section


def report(
    fits: Fit | Mapping[str, Fit] | Sequence[Fit],
    path: str | os.PathLike[str],
    *,
    title: str = "Default probabilities and asset correlations",
    tables: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Path:
    """Write a report on one fit, or on several fits to the same panel, and return its path.

    It works offline and prints well. ``tables`` also writes its tables in full, to an ``.xlsx``
    file or a folder of CSV files; see `bayescorr.export`.
    """
    named = named_fits(fits)
    for fit in named.values():
        warn_unless_converged(fit)
    with replacing(path) as scratch, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        ranking = compare(named, progress=progress) if len(named) > 1 else None
        order = list(named) if ranking is None else list(ranking.index)
        sections = [section(name, named[name], progress) for name in order]
        panel = named[order[0]].panel
        header, rows = panel._overview()
        refits = {str(w.message) for w in caught if w.category is ConvergenceWarning} - {
            f.diagnostics.verdict for f in named.values()
        }
        context = {
            "title": title,
            "panel": panel,
            "data": Table("Totals", header, [(row, False) for row in rows], 1),
            "sections": sections,
            "failed": [name for name in order if not named[name].diagnostics.ok],
            "cautions": sorted(refits),
        }
        if ranking is not None:
            size = (7.5, 1.2 + 0.4 * len(ranking))
            context["ranking"] = as_text(
                "Leave-one-period-out",
                ranking.assign(weight=ranking["weight"].map("{:.2f}".format)),
                ranking.verdict,
            )
            context["ranking_picture"] = picture(
                "Further left is worse.", partial(plots.comparison, ranking), size, wide=True
            )
        templates = jinja2.Environment(
            loader=jinja2.FileSystemLoader(Path(__file__).parent),
            autoescape=True,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        scratch.write_text(templates.get_template("report.html").render(context), encoding="utf-8")
    if tables is not None:
        frames = {"data": panel.to_frame()} | ({} if ranking is None else {"comparison": ranking})
        for part in sections:
            frames |= {
                name + f" {part.name}" * (len(sections) > 1): frame
                for name, frame in part.frames.items()
            }
        export(frames, tables)
    return Path(path)
