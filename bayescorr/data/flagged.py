"""Migrations from snapshots of obligors, each with its grade and a flag for a coming default."""

from dataclasses import dataclass

import numpy as np

from bayescorr.data.doubts import Assumption, Doubt
from bayescorr.data.histories import History
from bayescorr.data.obligors import repeated_flags
from bayescorr.data.readers.vocabulary import horizon_in
from bayescorr.errors import DataError


@dataclass(frozen=True, eq=False)
class Snapshots:
    history: History
    flagged: np.ndarray
    rows: dict[int, np.ndarray]
    """The records of each snapshot, by the month from 1970 that starts nearest, or its number."""

    @classmethod
    def of(cls, history: History, flagged: np.ndarray) -> "Snapshots | None":
        """None if the records are events, each on a day of its own."""
        order = np.argsort(history.day, kind="stable")
        days, firsts = np.unique(history.day[order], return_index=True)
        later = (days + 15).astype("datetime64[D]").astype("datetime64[M]").astype(int)
        rows = dict(
            zip(
                (days if history.numbered else later).tolist(),
                np.split(order, firsts[1:]),
                strict=True,
            )
        )
        is_regular = len(rows) == len(days) and np.median([*map(len, rows.values())]) > 1
        return cls(history, flagged, rows) if is_regular else None

    @property
    def spacing(self) -> int:
        return int(np.gcd.reduce(np.diff(list(self.rows)), initial=0))

    def flag_horizon(self, horizon: int) -> tuple[int, str]:
        """How far each flag looks ahead, and a note that says why."""
        name, share = self.history.flag, repeated_flags(self.history.obligor, self.flagged)
        said = f"{name!r} marks a default within"
        if self.history.numbered:
            return 1, f"{said} the period that follows its row."
        if stated := horizon_in(name, is_header=True):
            if (
                stated > horizon
                or (horizon - stated) % (self.spacing or 1)
                or stated < min(self.spacing, horizon)
            ):
                raise DataError(
                    f"{self.history.source}: {said} {stated} months, from which those within "
                    f"{horizon} cannot be told. Pass horizon={stated}."
                )
            return stated, f"{said} {stated} months of its row's date, as its name says."
        if self.spacing >= horizon:
            return horizon, f"{said} the {horizon} months that follow its row's date."
        months = (
            self.spacing
            if share is not None and share < 0.5
            else max(min(horizon, 12), self.spacing)
        )
        note = f"{said} {months} months of its row's date"
        if share is None:
            return months, Assumption(
                f"{note}, it was assumed. Head it as in 'default_{months}m' to say so."
            )
        return months, f"{note}, since {share:.0%} of the defaulters are flagged on several dates."

    def doubts(self, looks_ahead: int) -> list[Doubt]:
        """One default is flagged only in the snapshots from which it is in sight."""
        times = np.unique(self.history.obligor[self.flagged], return_counts=True)[1]
        too_often = times > -(-looks_ahead // (self.spacing or 1))
        if too_often.sum() < max(2, len(times) / 4):
            return []
        return [
            Doubt(
                f"{too_often.mean():.0%} of the defaulters are flagged on more dates than one "
                f"default explains, and were counted again. If {self.history.flag!r} marks being "
                "in default, head it 'in_default'; otherwise the PDs are too high."
            )
        ]

    def count_moves(
        self, state: np.ndarray, n_states: int, start: int, horizon: int, looks_ahead: int
    ) -> np.ndarray:
        """Of one cohort, over ``[segment, starting state, end state]``."""
        obligor, (default, withdrawn) = self.history.obligor, range(n_states - 2, n_states)
        cohort, at_end = self.rows[start], self.rows[start + horizon]
        if (twice := np.bincount(obligor[cohort])[obligor[cohort]] > 1).any():
            day = self.history.day[cohort[0]]
            raise DataError(
                f"{self.history.source}: {twice.sum():,} rows of "
                f"{day if self.history.numbered else np.datetime64(int(day), 'D')} share their "
                "obligor with another. Keep one row for each obligor and date."
            )
        outcome = np.full(obligor.max() + 1, withdrawn)
        outcome[obligor[at_end]] = state[at_end]
        for month, rows in self.rows.items():
            if start <= month <= start + horizon - looks_ahead:
                outcome[obligor[rows[self.flagged[rows]]]] = default
            if start < month <= start + horizon:
                outcome[obligor[rows[state[rows] == default]]] = default
        bucket = self.history.segment[cohort].astype(np.int64) * n_states + state[cohort]
        size = max(len(self.history.segments), 1) * n_states**2
        cells = np.bincount(bucket * n_states + outcome[obligor[cohort]], minlength=size)
        return cells.reshape(-1, n_states, n_states)
