"""Real histories that ship with the package."""

from pathlib import Path

from bayescorr.data.doubts import Doubt
from bayescorr.data.panel import Panel
from bayescorr.data.reading import read
from bayescorr.display import choose_from
from bayescorr.errors import DataError

__all__ = ["load", "names"]

_CEREP = (
    "Source: ESMA CEREP, corporate ratings as S&P reports them; figures as tabulated by the "
    "Contraste project (fsantibanezleal/CAOS_Contraste), reshaped. The units are ratings, which "
    "need not be distinct obligors."
)
_NOTES: dict[str, list[str]] = {
    "cerep_sp_defaults": [_CEREP, "Cohort sizes are inferred from CEREP's printed rates."],
    "cerep_sp_migrations": [
        _CEREP,
        Doubt(
            "These migrations hold only 808 of the 2,706 defaults, since a defaulter that is "
            "withdrawn or re-rated by the year's end is not in D, so their PDs are far too low. "
            "Take PDs from cerep_sp_defaults."
        ),
    ],
    "miu_ozdemir": [
        "Source: Miu and Ozdemir (2007), Table 4: a bank's internal default rates beside S&P's "
        "speculative-grade rates."
    ],
}


def names() -> list[str]:
    """The names that `load` and the command line accept."""
    return list(_NOTES)


def load(name: str) -> Panel:
    """A bundled panel. Its `notes` give the credit and the limits of the data."""
    if name not in _NOTES:
        raise DataError(f"There is no dataset {name!r}. {choose_from(name, _NOTES)}")
    panel = read(Path(__file__).with_name("files") / f"{name}.csv")
    return panel._as_read([*_NOTES[name], *panel.notes], panel.arguments)._changed(
        None, source=name
    )
