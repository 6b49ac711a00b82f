"""Read a tidy table."""

from pathlib import Path
from typing import Any

import pandas as pd

from bayescorr.data.panel import DIMS, MEASURES, Panel
from bayescorr.data.periods import parse_period
from bayescorr.data.tidy import Rows, panel_from_rows


def read(source: Any) -> Panel:
    """A panel from a tidy CSV file or DataFrame."""
    is_frame = isinstance(source, pd.DataFrame)
    frame = source if is_frame else pd.read_csv(source, dtype={"grade": str})
    frame = frame.rename(columns={"year": "period", "from_grade": "grade", "sector": "segment"})
    frame = frame[[name for name in (*DIMS, *MEASURES) if name in frame]].reset_index(drop=True)
    frame["period"] = frame["period"].map(parse_period)
    frame["place"] = [f"row {i + 2}" for i in range(len(frame))]
    return panel_from_rows(Rows(frame, "DataFrame" if is_frame else Path(source).name))
