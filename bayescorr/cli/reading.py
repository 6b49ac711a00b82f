"""``bayescorr read``."""

import json
import shlex
from collections.abc import Sequence
from typing import Any

import click

from bayescorr.cli.inputs import as_settings, read_panel, reader_for
from bayescorr.cli.shared import json_option, read_option, say
from bayescorr.display import text_table

_FIRST_ROWS = 6


@click.command(epilog="DATA is a file or a bundled dataset.")
@click.argument("data")
@read_option
@json_option
def read(data: str, read: Sequence[str], as_json: bool) -> None:
    """Show how a table is read, on what evidence, and the arguments that repeat it."""
    from bayescorr.data.bucket_rates import outcome_of
    from bayescorr.data.doubts import as_call
    from bayescorr.data.panel import overview_of

    panel = read_panel(data, read)
    first, (header, rates) = panel.to_frame().head(_FIRST_ROWS), overview_of(panel)
    if as_json:
        found: dict[str, Any] = {
            "source": panel.source,
            "kind": panel.kind,
            "outcome": outcome_of(panel),
        }
        found |= {"arguments": panel.arguments, "notes": panel.notes}
        found["first_rows"] = json.loads(first.to_json(orient="records", double_precision=15))
        click.echo(json.dumps(found, indent=2))
        return
    say([panel.headline(), f"It gives {outcome_of(panel)}.", "", "The first rows:"])
    click.echo(f"{first.to_string(index=False)}\n\n{text_table(header, rates)}\n")
    say(["How it was read:", *(f"- {note}" for note in panel.notes)])
    if reader := reader_for(data, read):
        call = ", ".join(filter(None, [repr(data), as_call(panel.arguments)]))
        click.echo(f"\nTo repeat this reading with no guess:\n  bc.{reader.__name__}({call})")
        click.echo(f"  bayescorr read {shlex.quote(data)} {as_settings(panel.arguments)}")


COMMANDS = [read]
