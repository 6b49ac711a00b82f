"""What the checks and the risk figures ask of a model's draws, whoever wrote the model.

`Outcomes` answers from a built-in model's equations, and `ForwardDraws` from the stored runs of a
user's own. Arrays lead with the draws; buckets are ``[segment, grade]``.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from bayescorr.spec.design import Design

_CELLS_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False)
class ParameterDraws(ABC):
    design: Design

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def take(self, rows: np.ndarray | slice) -> Self: ...

    def thinned(self, most: int) -> Self:
        return self.take(slice(None, None, -(-len(self) // most)))

    def in_blocks(self, cells: int, rows: np.ndarray | None = None) -> Iterator[Self]:
        """All draws, or these ``rows``, so few at a time that ``cells`` for each fit in memory."""
        rows = np.arange(len(self)) if rows is None else rows
        step = max(_CELLS_AT_ONCE // cells, 1)
        return (self.take(rows[first : first + step]) for first in range(0, len(rows), step))

    @abstractmethod
    def by_bucket(self, name: str) -> np.ndarray:
        """Every model has ``rho``; and ``pd``, if the panel has defaults."""

    @property
    @abstractmethod
    def asset_correlation(self) -> np.ndarray:
        """Between two obligors of each bucket."""

    @property
    @abstractmethod
    def persists(self) -> bool:
        """Whether the other periods say anything of a period's luck."""

    @property
    @abstractmethod
    def level_moves(self) -> bool:
        """Whether the fitted rates can be told at today's level, and then differ."""

    @abstractmethod
    def replicated_rates(
        self, rng: np.random.Generator, periods: slice = slice(None), given_others: bool = False
    ) -> np.ndarray:
        """A large pool's, over ``[draw, period, segment, grade, state]``, default first.

        The luck is fresh; or each period's is drawn given the fitted luck of the others.
        """

    @abstractmethod
    def replicated_default_rates(self, rng: np.random.Generator) -> np.ndarray:
        """Those of the first state alone, with fresh luck."""

    @abstractmethod
    def fitted_default_rates(self, at_todays_level: bool = False) -> np.ndarray:
        """Over ``[draw, period, segment, grade]``: what a posterior's luck leads one to expect."""

    @abstractmethod
    def for_losses(self, states: int) -> Self:
        """With only what `unrelated_periods` needs to give so many states."""

    @abstractmethod
    def unrelated_periods(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """As `replicated_rates`, for so many versions of one period at today's level."""
