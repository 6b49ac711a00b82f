"""A table that carries its conclusion."""

import textwrap
from html import escape

import pandas as pd


class Findings(pd.DataFrame):
    """A DataFrame with a ``verdict`` in words, which prints beneath it.

    Selecting from it gives a plain DataFrame, since the verdict speaks of the whole.
    """

    _metadata = ["verdict"]  # noqa: RUF012
    verdict: str

    @classmethod
    def of(cls, table: pd.DataFrame, verdict: str) -> "Findings":
        findings = cls(table)
        findings.verdict = verdict
        return findings

    def __repr__(self) -> str:
        return f"{pd.DataFrame(self)!r}\n\n{textwrap.fill(self.verdict, 100)}"

    def _repr_html_(self) -> str:
        return f"{pd.DataFrame(self)._repr_html_()}<p>{escape(self.verdict)}</p>"
