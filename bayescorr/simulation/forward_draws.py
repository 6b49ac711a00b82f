"""The draws of a user's own model, as the runs that were made of it when it was fitted."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy.special import ndtr

from bayescorr.simulation.draws import ParameterDraws
from bayescorr.spec.design import SAMPLE_DIMS, Design

FORWARD, PRIOR_FORWARD, GIVEN_OTHERS = "forward", "prior_forward", "given_others"
"""The groups of a fit that hold them."""

DIMS = {
    "pd": ("bucket",),
    "rho": ("bucket",),
    "capital_rho": ("bucket",),
    "correlations": ("bucket", "other_bucket"),
    "scenarios": ("scenario", "bucket"),
    "weights": ("scenario",),
    "fresh": ("period", "bucket", "state"),
    "given_others": ("period", "bucket", "state"),
    "fitted": ("period", "bucket"),
    "redrawn": ("period", "bucket"),
}
"""The first six are of the last period, and ``scenarios`` are probits of its default rates. The
others are rates. States begin with default, and lack the best. ``redrawn`` is one draw of what has
the mean ``fitted``, if the outcome has noise of its own."""


def as_group(arrays: Mapping[str, np.ndarray], chains: int) -> xr.Dataset:
    return xr.Dataset(
        {
            name: ((*SAMPLE_DIMS, *DIMS[name]), values.reshape(chains, -1, *values.shape[1:]))
            for name, values in arrays.items()
        }
    )


def by_draw(array: xr.DataArray) -> np.ndarray:
    return array.values.reshape(-1, *array.shape[2:])


@dataclass(frozen=True, eq=False)
class ForwardDraws(ParameterDraws):
    arrays: Mapping[str, np.ndarray]
    """By the names in `DIMS`."""
    given_others: Callable[[], np.ndarray | None] = lambda: None
    """That array comes with the scores, which are computed when first needed. A model without
    memory has none."""

    @classmethod
    def of(
        cls, design: Design, group: xr.Dataset, every_group: Callable[[], xr.DataTree]
    ) -> "ForwardDraws":
        def given_others() -> np.ndarray | None:
            later = every_group().children.get(GIVEN_OTHERS)
            return None if later is None else by_draw(later.to_dataset()[GIVEN_OTHERS])

        return cls(design, {str(name): by_draw(x) for name, x in group.items()}, given_others)

    def __len__(self) -> int:
        return len(next(iter(self.arrays.values())))

    def take(self, rows: np.ndarray | slice) -> "ForwardDraws":
        def given_others() -> np.ndarray | None:
            return None if (every := self.given_others()) is None else every[rows]

        return ForwardDraws(self.design, {k: v[rows] for k, v in self.arrays.items()}, given_others)

    def _on_the_grid(self, values: np.ndarray, axis: int) -> np.ndarray:
        """With the buckets on that axis as segments and grades."""
        shape = (*values.shape[:axis], *self.design.buckets, *values.shape[axis + 1 :])
        return values.reshape(shape).astype(float)

    def by_bucket(self, name: str) -> np.ndarray:
        return self._on_the_grid(self.arrays[name], 1)

    @property
    def asset_correlation(self) -> np.ndarray:
        return self.by_bucket("rho")

    @property
    def persists(self) -> bool:
        return self.given_others() is not None

    @property
    def level_moves(self) -> bool:
        return False

    @property
    def scenarios(self) -> np.ndarray:
        """Probits of the last period's default rates, over ``[draw, scenario, segment, grade]``."""
        return self._on_the_grid(self.arrays["scenarios"], 2)

    def replicated_rates(
        self, rng: np.random.Generator, periods: slice = slice(None), given_others: bool = False
    ) -> np.ndarray:
        rates = self.given_others() if given_others else None
        rates = self.arrays["fresh"] if rates is None else rates
        return _with_the_best_state(self._on_the_grid(rates[:, periods], 2))

    def replicated_default_rates(self, rng: np.random.Generator) -> np.ndarray:
        return self._on_the_grid(self.arrays["fresh"][..., 0], 2)

    def fitted_default_rates(self, at_todays_level: bool = False) -> np.ndarray:
        return self._on_the_grid(self.arrays["fitted"], 2)

    def redrawn_default_rates(self) -> np.ndarray:
        """As `fitted_default_rates`, with any noise that the outcome has of its own."""
        return self._on_the_grid(self.arrays.get("redrawn", self.arrays["fitted"]), 2)

    def for_losses(self, states: int) -> "ForwardDraws":
        assert states == 2, "only defaults are kept"
        needed = ("pd", "rho", "scenarios", "weights")
        return replace(self, arrays={name: self.arrays[name] for name in needed})

    def unrelated_periods(self, rng: np.random.Generator, count: int) -> np.ndarray:
        below = self.arrays["weights"].cumsum(axis=1)[:, None, :-1]
        chosen = (below < rng.uniform(size=(len(self), count, 1))).sum(axis=2)
        probits = np.take_along_axis(self.arrays["scenarios"], chosen[..., None], axis=1)
        return _with_the_best_state(ndtr(self._on_the_grid(probits, 2))[..., None])


def _with_the_best_state(rates: np.ndarray) -> np.ndarray:
    total = rates.sum(axis=-1, keepdims=True)  # which rounding can take just above one
    return np.concatenate([rates, np.maximum(1 - total, 0)], axis=-1) / np.maximum(total, 1)
