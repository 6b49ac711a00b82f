"""How long each row's outcome runs, from the caller's word or the headers."""

import re
import warnings
from collections.abc import Iterable
from math import gcd
from typing import TYPE_CHECKING

import numpy as np

from bayescorr.data.periods import describe_length
from bayescorr.data.readers.vocabulary import ANNUALISED, horizon_in
from bayescorr.errors import DataError, DataWarning

if TYPE_CHECKING:
    from bayescorr.data.panel import Panel


def check_months(value: object, name: str) -> None:
    is_whole = isinstance(value, int | np.integer) and not isinstance(value, bool)
    if value is not None and not (is_whole and value >= 1):  # type: ignore[operator]
        raise DataError(f"{name} is a whole number of months, not {value!r}.")


def _from_captions(
    captions: Iterable[tuple[str, bool]], source: str
) -> tuple[int | None, bool, str]:
    """The horizon, whether rates are annualised, and the words that say so."""
    horizons, annualised = {}, ""
    for caption, is_header in captions:
        if re.search(ANNUALISED, caption.casefold().replace("_", " ")):
            annualised = caption
        elif months := horizon_in(caption, is_header):
            horizons[months] = caption
    if len(horizons) > 1:
        (first, a), (second, b), *_ = horizons.items()
        raise DataError(
            f"{source}: {a!r} covers {first} months and {b!r} {second}. Pass the columns of one "
            "horizon, and horizon= if a title still disagrees."
        )
    return next(iter(horizons), None), bool(annualised), annualised or "".join(horizons.values())


def _per_period(panel: "Panel", months: int, note: str) -> "Panel":
    if panel.kind != "rates":
        raise DataError(
            f"{panel.source}: annualised=True is for rates, and these are {panel.kind}."
        )
    data = panel.to_xarray()
    data["default_rate"] = 1 - (1 - data["default_rate"]) ** (months / 12)
    note += f" each was turned into the {describe_length(months)} rate that compounds to it."
    return panel._changed(data, note)


def with_horizon(
    panel: "Panel",
    horizon: int | None,
    annualised: bool | None,
    captions: Iterable[tuple[str, bool]] = (),
    doubt: str | None = None,
) -> "Panel":
    """The panel with its horizon set; or, if nothing gives one, with any doubt about it."""
    from bayescorr.data.overlap import overlap_doubt  # xarray, which a refusal does without

    months, origin = panel.period_months, "as you say"
    if horizon is None:
        horizon, said, words = _from_captions(captions, panel.source)
        if horizon or (said and annualised is None and panel.kind == "rates"):
            annualised, origin = annualised or (said and not horizon), f"as {words!r} says"
        if months is None and horizon:  # numbered rows of a stated length may be any time apart
            return panel._changed(
                None,
                f"Each row covers {horizon} months, {origin}, and is taken to follow the last. If "
                "rows overlap, pass period_months=, the months between them.",
                period_months=horizon,
            )
    if (annualised or horizon) and months is None:
        raise DataError(
            f"{panel.source}: the periods are only numbered. Pass period_months=, the months from "
            "one row to the next."
        )
    if annualised and months and (horizon or months) != 12:
        panel = _per_period(panel, horizon or months, f"The rates are annualised, {origin}:")
    if horizon and months and horizon != months:
        note = f"Each row covers {horizon} months, {origin}"
        note += ", so the windows overlap." if horizon > months else "."
        step = gcd(horizon, months)
        if step != months and isinstance(panel.periods[0], int) and panel.periods[0] < 1800:
            raise DataError(f"{panel.source}: horizon must be a multiple of {months} months.")
        return panel._changed(None, note, period_months=step, horizon_months=horizon)
    if horizon is None and not annualised and (doubt := doubt or overlap_doubt(panel)):
        warnings.warn(f"{panel.source}: {doubt}", DataWarning, stacklevel=3)
        return panel._changed(None, doubt, doubt=doubt)
    return panel
