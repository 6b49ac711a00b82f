"""Where a panel's periods lie in time."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bayescorr.data.pairing import Timing, Windows
from bayescorr.data.periods import Label, following, form_of, gaps


@dataclass(frozen=True)
class Timeline:
    periods: tuple[Label, ...]
    period_months: int | None
    horizon_months: int | None
    stride: int | None
    """One series out of numbered windows keeps its numbers, which are then so far apart."""
    timing: Timing

    @property
    def windows(self) -> int:
        """How many are open at once: one, unless they overlap."""
        return (self.horizon_months or 1) // (self.period_months or 1)

    def gaps_between(self, labels: Iterable[Label]) -> np.ndarray:
        """In periods."""
        return gaps(labels, self.period_months) / (self.stride or 1)

    @property
    def gaps(self) -> np.ndarray:
        return self.gaps_between(self.periods)

    @property
    def steps(self) -> np.ndarray:
        """How many periods each lies after the first."""
        return np.r_[0, self.gaps.cumsum()].round().astype(int)

    def following(self, label: Label, count: int) -> list[Label]:
        """The labels of the next periods, each as long as the horizon."""
        return following(label, self.horizon_months, count, self.stride or self.windows)

    @property
    def outcomes(self) -> Windows | None:
        """Which months each period's outcome covers; None if the periods are only numbered."""
        step, horizon = self.period_months, self.horizon_months
        if not step or not horizon or form_of(self.periods[0]) == "number":
            return None
        return Windows(self.periods[0], step, horizon, self.timing)
